// The README's tour, for mongosh. It needs `bin/shardgate dev` running, and vega-datasets in ./node_modules.
const films = JSON.parse(require("fs").readFileSync("node_modules/vega-datasets/data/movies.json", "utf8"));
const show = (label, value) => print(`${label}: ${EJSON.stringify(value)}`);

// Three ranges of genres, one on each shard. Null sorts before every string.
db.movies.drop();
sh.enableSharding("cinema", "shard0");
sh.shardCollection("cinema.movies", { "Major Genre": 1 });
sh.moveRange("cinema.movies", "shard1", { "Major Genre": "Comedy" });
sh.moveRange("cinema.movies", "shard2", { "Major Genre": "Drama" });

const stream = db.movies.watch();
stream.disableBlockWarnings();
stream.tryNext();
db.movies.insertMany(films.map((film, _id) => ({ _id, ...film })), { ordered: false });

// Straight from the shards, past the router.
const shards = db.adminCommand({ listShards: 1 }).shards.map(({ host }) => new Mongo(host.split("/")[1]).getDB("cinema"));
shards.forEach(({ movies }, i) => show(`shard${i} holds ${movies.countDocuments()}`, movies.distinct("Major Genre")));

const events = films.map(() => stream.next());
const inOrder = events.every((event, i) => i === 0 || event.clusterTime.compare(events[i - 1].clusterTime) >= 0);
show("events", { count: events.length, inOrder });
const resumed = db.movies.watch([], { resumeAfter: events[1600]._id });
resumed.disableBlockWarnings();
show("resumed at the next event", events.slice(1601).every((event) => resumed.next()._id._data === event._id._data));

const titles = (cursor) => cursor.toArray().map((film) => film.Title);
shards.forEach((shard) => shard.setProfilingLevel(2));
show("westerns", db.movies.find({ "Major Genre": "Western" }).itcount());
shards.forEach((shard) => shard.setProfilingLevel(0));
show("shards asked for a genre", shards.filter((shard) => shard.system.profile.findOne({ "command.find": "movies" })).length);
shards.forEach((shard) => shard.system.profile.drop());
show("best, page 2", titles(db.movies.find().sort({ "IMDB Rating": -1, _id: 1 }).skip(3).limit(3)));
show("collated", titles(db.movies.find({ "Major Genre": "western" }).collation({ locale: "en", strength: 2 }).sort({ Title: 1 }).limit(2)));

show("updateMany", db.movies.updateMany({ "IMDB Rating": { $gte: 8.5 } }, { $set: { classic: true } }).modifiedCount);
show("updateOne, null key", db.movies.updateOne({ "Major Genre": null, Title: "Following" }, { $set: { "Major Genre": "Thriller/Suspense" } }).modifiedCount);
show("findOneAndUpdate", db.movies.findOneAndUpdate({}, { $set: { record: true } }, { sort: { "Worldwide Gross": -1 } }).Title);
show("deleteMany", db.movies.deleteMany({ "IMDB Votes": { $lt: 100 } }).deletedCount);
