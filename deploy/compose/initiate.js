// A shard's health check. It makes a replica set of a new server, and passes once that takes writes.
const name = db.serverCmdLineOpts().parsed.replication.replSet;
if (!db.hello().setName) {
  rs.initiate({ _id: name, members: [{ _id: 0, host: `${name}:27017` }] });
}
quit(db.hello().isWritablePrimary ? 0 : 1);
