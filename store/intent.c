/*
 * The intent log: one file on each of m+1 disks, written from its start again after each commit.
 * A record names its root and its own offset, so an older one is never mistaken for it, and it
 * fills whole blocks, so writing the next cannot tear it.
 */
#include "store/intent.h"

#include "store/placement.h"
#include "store/room.h"

#include <errno.h>
#include <stdlib.h>

#define INTENT_MAGIC "EFSINTNT"

enum { MAX_INTENT_BYTES = 8 << 20 };

static struct buffer *encode(const struct store *store, const void *record, size_t count)
{
    struct writer out = {0};
    put_number(&out, store->stamp.epoch, 4);
    put_number(&out, store->stamp.sequence, 8);
    put_number(&out, store->salt, 8);
    put_number(&out, store->intent_offset, 4);
    put_number(&out, count, 4);
    put_bytes(&out, record, count);
    return record_seal(INTENT_MAGIC, &out);
}

/* The same disks serve as long as they can: overwriting a file syncs faster than extending it. */
static bool choose_disks(struct store *store, size_t bytes)
{
    unsigned online = pool_member_count(store) - pool_absent_count(store);
    unsigned due = store->pool.safest_m < online ? store->pool.safest_m + 1U : online;
    if (store->intent_serial != store->members_serial || store->intent_count < due)
        store->intent_count = placement_for_intent(store, due, store->intent_slots);
    store->intent_serial = store->members_serial;
    for (unsigned i = 0; i < store->intent_count; i++) {
        const struct member *member = store->members[store->intent_slots[i]];
        if (!member_is_online(member) ||
            store->intent_offset + bytes > room_shard_bytes(store, member))
            return false;
    }
    return due > 0 && store->intent_count >= due &&
           store->intent_offset + bytes <= MAX_INTENT_BYTES;
}

int store_intent_append(struct store *store, const void *record, size_t count)
{
    struct request *requests[2 * MAX_DISKS];
    unsigned sent = 0;
    if (!store->intent_usable || store_writable(store))
        return -EAGAIN;
    struct buffer *sealed = encode(store, record, count);
    pool_lock(store);
    /* A disk that came or went must be in a root first, or it would count without the log. */
    int error =
        store->members_serial == store->committed_serial && choose_disks(store, sealed->size)
            ? 0
            : -EAGAIN;
    for (unsigned i = 0; i < store->intent_count && !error; i++) {
        struct member *member = store->members[store->intent_slots[i]];
        requests[sent++] = disk_write(member->disk, INTENT_NAME, store->intent_offset,
                                      (struct transfer){sealed, 0, 0},
                                      WRITE_SYNC | (member->has_intent ? 0 : WRITE_CREATE));
        if (!member->has_intent)
            requests[sent++] = disk_submit(member->disk, REQUEST_SYNC_NAMES, ".", 0, 0);
    }
    pool_unlock(store);
    while (sent > 0) {
        int result = request_finish(requests[--sent]);
        error = result ? result : error;
    }

    pool_lock(store);
    for (unsigned i = 0; i < store->intent_count && error != -EAGAIN; i++)
        if (store->members[store->intent_slots[i]])
            store->members[store->intent_slots[i]]->has_intent = !error;
    pool_unlock(store);
    store->intent_usable = !error;
    store->intent_offset += error ? 0 : sealed->size;
    buffer_release(sealed);
    return error;
}

/* Returns the size of the record that a disk's log has at an offset, or 0. */
static size_t decode(const struct store *store, const struct request *log, size_t offset,
                     struct reader *record)
{
    struct reader in;
    if (!log || log->result <= (ssize_t)offset)
        return 0;
    size_t size =
        record_open(INTENT_MAGIC, log->transfer.buffer->bytes + offset, log->result - offset, &in);
    if (!size || get_number(&in, 4) != store->stamp.epoch ||
        get_number(&in, 8) != store->stamp.sequence || get_number(&in, 8) != store->salt ||
        get_number(&in, 4) != offset)
        return 0;
    record->left = get_number(&in, 4);
    record->bytes = get_span(&in, record->left);
    return in.failed ? 0 : size;
}

int store_intent_replay(struct store *store,
                        int (*apply)(void *context, const uint8_t *record, size_t count),
                        void *context)
{
    struct request *logs[MAX_DISKS] = {0};
    pool_lock(store);
    FOR_EACH_MEMBER (store, member) {
        uint64_t bytes = member->found_intent_bytes / BLOCK_BYTES * BLOCK_BYTES;
        if (!member_is_online(member) || !bytes)
            continue;
        struct buffer *buffer = buffer_create(bytes < MAX_INTENT_BYTES ? bytes : MAX_INTENT_BYTES);
        logs[member->record.slot] =
            disk_read(member->disk, INTENT_NAME, 0, (struct transfer){buffer, 0, 0});
        buffer_release(buffer);
    }
    pool_unlock(store);
    for (unsigned slot = 0; slot < MAX_DISKS; slot++)
        if (logs[slot])
            request_wait(logs[slot]);

    int error = 0;
    for (size_t size = 1; size && !error; store->intent_offset += size) {
        struct reader record = {0};
        size = 0;
        for (unsigned slot = 0; slot < MAX_DISKS && !size; slot++)
            size = decode(store, logs[slot], store->intent_offset, &record);
        if (size)
            error = apply(context, record.bytes, record.left);
    }
    for (unsigned slot = 0; slot < MAX_DISKS; slot++)
        request_release(logs[slot]);
    return error;
}

void intent_remove(struct store *store)
{
    FOR_EACH_MEMBER (store, member)
        if (store->intent_offset == 0 && member_is_online(member) &&
            (member->has_intent || member->found_intent_bytes))
            request_release(disk_submit(member->disk, REQUEST_REMOVE, INTENT_NAME, 0, 0));
}
