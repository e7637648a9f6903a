//! Shards a collection, writes, changes a shard key, and resumes a change stream. The argument is the router's URI.

use std::error::Error;

use futures_util::TryStreamExt;
use mongodb::Client;
use mongodb::bson::{Document, doc};
use mongodb::change_stream::{ChangeStream, event::ChangeStreamEvent};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const DATABASE: &str = "shardgate_examples";
const NAMESPACE: &str = "shardgate_examples.rust";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let uri = std::env::args().nth(1).ok_or("usage: orders URI")?;
    let client = Client::with_uri_str(uri).await?;
    let orders = client.database(DATABASE).collection::<Document>("rust");
    orders.drop().await?;

    // Regions before "m" stay on shard0, and the others go to shard1.
    for command in [
        doc! { "enableSharding": DATABASE, "primaryShard": "shard0" },
        doc! { "shardCollection": NAMESPACE, "key": { "region": 1 } },
        doc! { "moveRange": NAMESPACE, "min": { "region": "m" }, "toShard": "shard1" },
    ] {
        client.database("admin").run_command(command).await?;
    }

    let mut stream = orders.watch().await?;
    orders.insert_one(doc! { "_id": 1, "region": "east" }).await?;
    orders.insert_one(doc! { "_id": 2, "region": "west" }).await?;
    show(&mut stream, "watched", 2).await?;
    let token = stream.resume_token();
    drop(stream);

    // The order moves to shard1 while nobody watches.
    let filter = doc! { "_id": 1, "region": "east" };
    let moved = orders.update_one(filter, doc! { "$set": { "region": "west" } }).await?;
    println!("changed keys: {}", moved.modified_count);

    let mut resumed = orders.watch().resume_after(token).await?;
    show(&mut resumed, "resumed", 2).await?;
    drop(resumed);

    let west = orders.count_documents(doc! { "region": "west" }).await?;
    println!("orders in the west: {west}");
    client.shutdown().await;
    Ok(())
}

async fn show(stream: &mut ChangeStream<ChangeStreamEvent<Document>>, label: &str, count: usize) -> Result<()> {
    for _ in 0..count {
        let event = stream.try_next().await?.ok_or("the stream ended")?;
        let operation = format!("{:?}", event.operation_type).to_lowercase();
        let key = event.document_key.ok_or("an event has no documentKey")?;
        let (id, region) = (key.get_i32("_id")?, key.get_str("region")?);
        println!("{label}: {operation} {id} in {region}");
    }
    Ok(())
}
