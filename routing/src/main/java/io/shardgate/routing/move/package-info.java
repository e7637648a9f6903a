/**
 * Moves a range with its documents: announces it, copies, follows the donor's changes, verifies, switches under a short
 * pause, and deletes what is left behind. Each phase is in the map, so any router can finish or undo a move.
 */
@NullMarked
package io.shardgate.routing.move;

import org.jspecify.annotations.NullMarked;
