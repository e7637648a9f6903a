/** Administration and DDL. These are rare and have many steps, so they run on background threads and block. */
@NullMarked
package io.shardgate.routing.admin;

import org.jspecify.annotations.NullMarked;
