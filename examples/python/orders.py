"""Shards a collection, writes, changes a shard key, and resumes a change stream. The argument is the router's URI."""

import sys
from typing import Any

from pymongo import MongoClient
from pymongo.change_stream import ChangeStream

Document = dict[str, Any]


def show(stream: ChangeStream[Document], label: str, count: int) -> None:
    for _ in range(count):
        event = stream.next()
        key = event["documentKey"]
        print(f"{label}: {event['operationType']} {key['_id']} in {key['region']}")


def run(client: MongoClient[Document]) -> None:
    orders = client.shardgate_examples.python
    orders.drop()

    # Regions before "m" stay on shard0, and the others go to shard1.
    client.admin.command("enableSharding", orders.database.name, primaryShard="shard0")
    client.admin.command("shardCollection", orders.full_name, key={"region": 1})
    client.admin.command("moveRange", orders.full_name, min={"region": "m"}, toShard="shard1")

    with orders.watch() as stream:
        orders.insert_one({"_id": 1, "region": "east"})
        orders.insert_one({"_id": 2, "region": "west"})
        show(stream, "watched", 2)
        token = stream.resume_token

    # The order moves to shard1 while nobody watches.
    moved = orders.update_one({"_id": 1, "region": "east"}, {"$set": {"region": "west"}})
    print(f"changed keys: {moved.modified_count}")

    with orders.watch(resume_after=token) as resumed:
        show(resumed, "resumed", 2)

    print(f"orders in the west: {orders.count_documents({'region': 'west'})}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: orders.py URI")
    with MongoClient[Document](sys.argv[1]) as connected:
        run(connected)
