/*
 * Files that are read or written side by side reach the queue in turns of one chunk. Taken in that
 * order, they would cost a spinning disk a seek each, which is ten times the transfer.
 */
#include "store/queue.h"

#include <string.h>

enum { MAX_MERGED_BYTES = 2 * 1024 * 1024 };

void queue_add(struct queue *queue, struct request *request)
{
    *(queue->first ? &queue->last->next : &queue->first) = request;
    queue->last = request;
}

static bool continues(const struct request *before, const struct request *request)
{
    return request->kind == before->kind &&
           request->offset == before->offset + before->transfer.size &&
           strcmp(request->name, before->name) == 0;
}

/* A write keeps its place behind syncs, other kinds of change, and writes to its own file. */
static bool may_be_passed(const struct request *request, const struct request *by)
{
    if (by->kind == REQUEST_READ)
        return true;
    return request->kind == REQUEST_WRITE && !(request->flags & WRITE_SYNC) &&
           strcmp(request->name, by->name) != 0;
}

int queue_take(struct queue *queue, struct request *taken[MAX_MERGED])
{
    struct request **link = &queue->first, *passed = NULL;
    size_t bytes = 0;
    int count = 0;
    for (struct request *request; (request = *link);) {
        if (count == 0 ||
            (continues(taken[count - 1], request) && !(passed && request->flags & WRITE_SYNC))) {
            taken[count++] = request;
            bytes += request->transfer.size;
            *link = request->next;
            queue->last = request->next ? queue->last : passed;
            if (bytes == 0 || bytes >= MAX_MERGED_BYTES || count == MAX_MERGED)
                break;
        } else if (may_be_passed(request, taken[0])) {
            passed = request;
            link = &request->next;
        } else {
            break;
        }
    }
    return count;
}
