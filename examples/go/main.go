// Orders shards a collection, writes, changes a shard key, and resumes a change stream.
// The argument is the router's URI.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	database  = "shardgate_examples"
	namespace = database + ".go"
)

type order struct {
	ID     int    `bson:"_id"`
	Region string `bson:"region"`
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: orders URI")
	}
	client, err := mongo.Connect(options.Client().ApplyURI(os.Args[1]))
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	if err := errors.Join(run(ctx, client), client.Disconnect(ctx)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, client *mongo.Client) error {
	orders := client.Database(database).Collection("go")
	if err := orders.Drop(ctx); err != nil {
		return err
	}

	// Regions before "m" stay on shard0, and the others go to shard1.
	for _, command := range []bson.D{
		{{Key: "enableSharding", Value: database}, {Key: "primaryShard", Value: "shard0"}},
		{{Key: "shardCollection", Value: namespace}, {Key: "key", Value: bson.M{"region": 1}}},
		{{Key: "moveRange", Value: namespace}, {Key: "min", Value: bson.M{"region": "m"}}, {Key: "toShard", Value: "shard1"}},
	} {
		if err := client.Database("admin").RunCommand(ctx, command).Err(); err != nil {
			return err
		}
	}

	stream, err := orders.Watch(ctx, mongo.Pipeline{})
	if err != nil {
		return err
	}
	for _, placed := range []order{{1, "east"}, {2, "west"}} {
		if _, err := orders.InsertOne(ctx, placed); err != nil {
			return err
		}
	}
	if err := errors.Join(show(ctx, stream, "watched", 2), stream.Close(ctx)); err != nil {
		return err
	}
	token := stream.ResumeToken()

	// The order moves to shard1 while nobody watches.
	moved, err := orders.UpdateOne(ctx, order{1, "east"}, bson.M{"$set": bson.M{"region": "west"}})
	if err != nil {
		return err
	}
	fmt.Println("changed keys:", moved.ModifiedCount)

	resumed, err := orders.Watch(ctx, mongo.Pipeline{}, options.ChangeStream().SetResumeAfter(token))
	if err != nil {
		return err
	}
	if err := errors.Join(show(ctx, resumed, "resumed", 2), resumed.Close(ctx)); err != nil {
		return err
	}

	west, err := orders.CountDocuments(ctx, bson.M{"region": "west"})
	if err != nil {
		return err
	}
	fmt.Println("orders in the west:", west)
	return nil
}

func show(ctx context.Context, stream *mongo.ChangeStream, label string, count int) error {
	for range count {
		if !stream.Next(ctx) {
			return cmp.Or(stream.Err(), errors.New("the stream ended"))
		}
		var event struct {
			Operation string `bson:"operationType"`
			Key       order  `bson:"documentKey"`
		}
		if err := stream.Decode(&event); err != nil {
			return err
		}
		fmt.Printf("%s: %s %d in %s\n", label, event.Operation, event.Key.ID, event.Key.Region)
	}
	return nil
}
