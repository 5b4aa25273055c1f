/* On disk: the intent log. Appending and replaying are declared in data.h. */
#ifndef STORE_INTENT_H
#define STORE_INTENT_H

#include "store/pool.h"

#define INTENT_NAME "intent"

/* Removes the log from every disk, unless it holds records that no commit has superseded. */
void intent_remove(struct store *store);

#endif
