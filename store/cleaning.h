/* Chooses the segments to empty. Data segments are chosen through upkeep.h, for the mover. */
#ifndef STORE_CLEANING_H
#define STORE_CLEANING_H

#include "store/pool.h"

/* Owner. Rewrites the pages of segments that are mostly dead, or have too few copies. */
int cleaning_move_pages(struct store *store);

#endif
