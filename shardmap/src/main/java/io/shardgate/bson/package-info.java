/**
 * BSON as bytes: an in-place reader, a builder that copies elements without decoding them, and MongoDB's value order.
 * A router must pass on exactly what it was given, and a decoded tree loses repeated names and strings that are not
 * valid UTF-8, such as collation keys.
 */
@NullMarked
package io.shardgate.bson;

import org.jspecify.annotations.NullMarked;
