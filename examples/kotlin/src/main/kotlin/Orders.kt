// Shards a collection, writes, changes a shard key, and resumes a change stream. The argument is the router's URI.

import com.mongodb.client.model.Filters.and
import com.mongodb.client.model.Filters.eq
import com.mongodb.client.model.Updates.set
import com.mongodb.kotlin.client.coroutine.ChangeStreamFlow
import com.mongodb.kotlin.client.coroutine.MongoClient
import kotlinx.coroutines.async
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.last
import kotlinx.coroutines.flow.onEach
import kotlinx.coroutines.flow.take
import kotlinx.coroutines.runBlocking
import org.bson.BsonDocument
import org.bson.BsonTimestamp
import org.bson.Document

private const val DATABASE = "shardgate_examples"
private const val NAMESPACE = "$DATABASE.kotlin"

fun main(args: Array<String>) {
    require(args.size == 1) { "usage: OrdersKt URI" }
    // A suspending main would close the client from one of the driver's own threads, and never return.
    MongoClient.create(args[0]).use { runBlocking { run(it) } }
}

private suspend fun run(client: MongoClient) = coroutineScope {
    val orders = client.getDatabase(DATABASE).getCollection<Document>("kotlin")
    orders.drop()

    // Regions before "m" stay on shard0, and the others go to shard1.
    val admin = client.getDatabase("admin")
    admin.runCommand(Document("enableSharding", DATABASE).append("primaryShard", "shard0"))
    admin.runCommand(Document("shardCollection", NAMESPACE).append("key", Document("region", 1)))
    admin.runCommand(
        Document("moveRange", NAMESPACE).append("min", Document("region", "m")).append("toShard", "shard1")
    )

    // A flow does not tell when its stream has opened, so it gets a start time from before the writes.
    val now = admin.runCommand(Document("ping", 1)).get("operationTime", BsonTimestamp::class.java)
    val watching = async { show(orders.watch().startAtOperationTime(now), "watched", 2) }
    orders.insertOne(Document("_id", 1).append("region", "east"))
    orders.insertOne(Document("_id", 2).append("region", "west"))
    val token = watching.await()

    // The order moves to shard1 while nobody watches.
    val moved = orders.updateOne(and(eq("_id", 1), eq("region", "east")), set("region", "west"))
    println("changed keys: ${moved.modifiedCount}")

    show(orders.watch().resumeAfter(token), "resumed", 2)

    println("orders in the west: ${orders.countDocuments(eq("region", "west"))}")
}

/** Prints [count] events, closes the stream, and returns the last one's token. */
private suspend fun show(stream: ChangeStreamFlow<Document>, label: String, count: Int): BsonDocument =
    stream
        .take(count)
        .onEach { event ->
            val key = checkNotNull(event.documentKey)
            val id = key.getInt32("_id").value
            println("$label: ${event.operationTypeString} $id in ${key.getString("region").value}")
        }
        .last()
        .resumeToken
