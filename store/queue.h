/* Requests that wait for a disk, and the order in which they are taken. Not thread-safe. */
#ifndef STORE_QUEUE_H
#define STORE_QUEUE_H

#include "store/disk.h"

enum { MAX_MERGED = 32 };

/* Start from zeros. */
struct queue {
    struct request *first, *last;
};

void queue_add(struct queue *queue, struct request *request);

/*
 * Takes out the first request, and the transfers that continue it in its file, to be carried out
 * as one. Returns how many, or 0 if the queue is empty.
 */
int queue_take(struct queue *queue, struct request *taken[MAX_MERGED]);

#endif
