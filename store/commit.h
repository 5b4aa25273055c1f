/* What the rest of the store needs of commits. Committing itself is declared in data.h. */
#ifndef STORE_COMMIT_H
#define STORE_COMMIT_H

#include "store/pool.h"

/* Removes the shards that durable commits have let go of, if nobody reads them. Needs the lock. */
bool commit_remove_released(struct store *store);

/* Whether a shard that has moved off a disk must stay there for now. Needs the lock. */
bool commit_keeps_shard(const struct store *store, uint64_t segment, unsigned shard, unsigned slot);

/* Leaves the last root in both slots, or erases a new pool that was never committed. */
void commit_close(struct store *store);

#endif
