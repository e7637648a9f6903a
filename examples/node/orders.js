// Shards a collection, writes, changes a shard key, and resumes a change stream. The argument is the router's URI.
import assert from "node:assert";
import { MongoClient } from "mongodb";

/** @typedef {{ _id: number, region: string }} Order */

/**
 * @param {import("mongodb").ChangeStream<Order>} stream
 * @param {string} label
 * @param {number} count
 * @returns {Promise<void>}
 */
async function show(stream, label, count) {
  for (let i = 0; i < count; i++) {
    const event = await stream.next();
    assert("documentKey" in event, `${event.operationType} has no documentKey`);
    console.log(`${label}: ${event.operationType} ${event.documentKey._id} in ${event.documentKey.region}`);
  }
}

/**
 * @param {MongoClient} client
 * @returns {Promise<void>}
 */
async function run(client) {
  /** @type {import("mongodb").Collection<Order>} */
  const orders = client.db("shardgate_examples").collection("node");
  await orders.drop();

  // Regions before "m" stay on shard0, and the others go to shard1.
  const admin = client.db("admin");
  await admin.command({ enableSharding: orders.dbName, primaryShard: "shard0" });
  await admin.command({ shardCollection: orders.namespace, key: { region: 1 } });
  await admin.command({ moveRange: orders.namespace, min: { region: "m" }, toShard: "shard1" });

  const stream = orders.watch();
  // This driver opens a stream only at its first read.
  await stream.tryNext();
  await orders.insertOne({ _id: 1, region: "east" });
  await orders.insertOne({ _id: 2, region: "west" });
  await show(stream, "watched", 2);
  const token = stream.resumeToken;
  await stream.close();

  // The order moves to shard1 while nobody watches.
  const moved = await orders.updateOne({ _id: 1, region: "east" }, { $set: { region: "west" } });
  console.log(`changed keys: ${moved.modifiedCount}`);

  const resumed = orders.watch([], { resumeAfter: token });
  await show(resumed, "resumed", 2);
  await resumed.close();

  console.log(`orders in the west: ${await orders.countDocuments({ region: "west" })}`);
}

const uri = process.argv[2];
if (uri === undefined) {
  console.error("usage: orders.js URI");
  process.exit(2);
}
const client = new MongoClient(uri);
try {
  await run(client);
} finally {
  await client.close();
}
