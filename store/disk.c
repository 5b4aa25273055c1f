/* A disk's threads, and what they do with each request. */
#include "store/disk.h"

#include "store/queue.h"
#include "store/thread.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

enum {
    CRAWL_MS = 1000,
    CRAWL_MIN_CHANGES = 8,
    CLOSE_WAIT_MS = 2000,
    WATCH_MS = 100,
};

enum lane_id { READ_LANE, CHANGE_LANE, LIST_LANE, LANES };

struct lane {
    struct disk *disk;
    struct queue queue;
    struct request *running[MAX_MERGED]; /* neighbours in one file go in one operation */
    int running_count;
    _Atomic uint64_t started_ms;
    pthread_cond_t wake;
    bool has_thread;
};

struct disk {
    const struct host *host;
    bool deterministic;
    uint32_t timeout_ms;
    char *path;
    struct disk_place place;
    void *_Atomic handle;
    atomic_int error;
    atomic_uint references;

    pthread_mutex_t lock; /* guards the rest; no other lock is taken under it */
    pthread_cond_t progress;
    struct lane lanes[LANES];
    unsigned threads;
    bool closed;
    uint64_t crawl_ms, crawl_changes;
    struct disk_traffic traffic;
};

bool error_is_no_room(int error)
{
    return error == -ENOSPC || error == -EDQUOT;
}

static uint64_t now_ms(const struct disk *disk)
{
    return disk->host->now_ms(disk->host->context);
}

static uint64_t running_ms(const struct lane *lane)
{
    uint64_t started_ms = lane->started_ms;
    return lane->running_count ? now_ms(lane->disk) - started_ms : 0;
}

struct disk *disk_create(const struct store_options *options, const char *path)
{
    struct disk *disk = memory_zeroed(sizeof *disk);
    disk->host = options->host;
    disk->deterministic = options->deterministic;
    disk->timeout_ms = options->disk_timeout_ms;
    disk->path = memory_copy_text(path);
    disk->references = 1;
    pthread_mutex_init(&disk->lock, NULL);
    thread_condition_init(&disk->progress);
    for (unsigned i = 0; i < LANES; i++) {
        disk->lanes[i].disk = disk;
        pthread_cond_init(&disk->lanes[i].wake, NULL);
    }
    return disk;
}

struct disk *disk_hold(struct disk *disk)
{
    disk->references++;
    return disk;
}

void disk_release(struct disk *disk)
{
    if (!disk || --disk->references > 0)
        return;
    for (unsigned i = 0; i < LANES; i++)
        pthread_cond_destroy(&disk->lanes[i].wake);
    pthread_cond_destroy(&disk->progress);
    pthread_mutex_destroy(&disk->lock);
    free(disk->path);
    free(disk);
}

struct request *request_hold(struct request *request)
{
    request->references++;
    return request;
}

void request_release(struct request *request)
{
    if (!request || --request->references > 0)
        return;
    for (size_t i = 0; i < request->entry_count; i++)
        free(request->entries[i].name);
    free(request->entries);
    buffer_release(request->transfer.buffer);
    disk_release(request->disk);
    free(request);
}

static void complete(struct request *request, ssize_t result)
{
    if (request->done)
        return;
    request->result = result;
    request->done = true;
}

static void fail_locked(struct disk *disk, int error)
{
    if (!disk->error)
        disk->error = error;
    for (struct lane *lane = disk->lanes; lane < disk->lanes + LANES; lane++) {
        for (int i = 0; i < lane->running_count; i++)
            complete(lane->running[i], disk->error);
        struct request *waiting[MAX_MERGED];
        for (int count; (count = queue_take(&lane->queue, waiting));) {
            for (int i = 0; i < count; i++) {
                complete(waiting[i], disk->error);
                request_release(waiting[i]);
            }
        }
        pthread_cond_signal(&lane->wake);
    }
    pthread_cond_broadcast(&disk->progress);
}

void disk_fail(struct disk *disk, int error)
{
    pthread_mutex_lock(&disk->lock);
    fail_locked(disk, error);
    pthread_mutex_unlock(&disk->lock);
}

static void watch_for_hang(struct disk *disk)
{
    for (unsigned i = 0; i < LANES && !disk->error && !disk->deterministic; i++)
        if (running_ms(&disk->lanes[i]) > disk->timeout_ms)
            fail_locked(disk, -ETIMEDOUT);
}

static void collect_entry(void *context, const char *name, uint64_t size_bytes)
{
    struct lane *lane = context;
    struct request *request = lane->running[0];
    request->entries =
        memory_grow(request->entries, request->entry_count, sizeof *request->entries);
    request->entries[request->entry_count++] =
        (struct disk_entry){memory_copy_text(name), size_bytes};
    lane->started_ms = now_ms(lane->disk); /* a long listing is not a hang */
}

static struct iovec request_part(const struct request *request)
{
    return (struct iovec){request->transfer.buffer->bytes + request->transfer.start,
                          request->transfer.size};
}

/* One bad sector fails a whole read, so the blocks around it are fetched one by one. */
static ssize_t read_around_faults(struct lane *lane, struct request *request)
{
    struct disk *disk = lane->disk;
    struct iovec whole = request_part(request);
    for (size_t done = 0; done < whole.iov_len; done += BLOCK_BYTES) {
        struct iovec block = {(uint8_t *)whole.iov_base + done, BLOCK_BYTES};
        lane->started_ms = now_ms(disk);
        ssize_t result = disk->error ? disk->error
                                     : disk->host->read(disk->handle, request->name,
                                                        request->offset + done, &block, 1);
        if (result == -EIO) {
            memset(block.iov_base, 0, BLOCK_BYTES);
            request->unreadable_blocks++;
        } else if (result < BLOCK_BYTES) {
            return result < 0 ? result : (ssize_t)done + result;
        }
    }
    return (ssize_t)whole.iov_len;
}

static void run_transfers(struct lane *lane, ssize_t *results)
{
    const struct disk *disk = lane->disk;
    const struct request *first = lane->running[0];
    struct iovec parts[MAX_MERGED];
    unsigned flags = 0;
    int count = lane->running_count;
    for (int i = 0; i < count; i++) {
        parts[i] = request_part(lane->running[i]);
        flags |= lane->running[i]->flags;
    }
    bool reading = first->kind == REQUEST_READ;
    ssize_t left =
        reading ? disk->host->read(disk->handle, first->name, first->offset, parts, count)
                : disk->host->write(disk->handle, first->name, first->offset, parts, count, flags);
    for (int i = 0; i < count; i++) {
        ssize_t size = (ssize_t)parts[i].iov_len;
        results[i] = left < size ? left : size;
        if (reading && left == -EIO)
            results[i] = read_around_faults(lane, lane->running[i]);
        else if (left > 0)
            left -= results[i];
    }
}

static int run_other(struct lane *lane, struct request *request)
{
    struct disk *disk = lane->disk;
    const struct host *host = disk->host;
    void *handle = disk->handle;
    switch (request->kind) {
    case REQUEST_ATTACH: {
        int error = host->attach(host->context, disk->path, request->flags, &disk->place, &handle);
        disk->handle = error ? NULL : handle;
        return error;
    }
    case REQUEST_LOCK:
        return host->lock(handle, (int)request->flags);
    case REQUEST_LIST:
        return host->list(handle, request->name, collect_entry, lane);
    case REQUEST_PREPARE:
        return host->prepare(handle);
    case REQUEST_SYNC:
        return host->sync(handle, request->name);
    case REQUEST_SYNC_NAMES:
        return host->sync_names(handle, request->name);
    case REQUEST_TRUNCATE:
        return host->truncate(handle, request->name, request->offset);
    case REQUEST_REMOVE:
        return host->remove(handle, request->name);
    default:
        return host->space(handle, &request->space);
    }
}

static bool fails_disk(const struct request *request, ssize_t result)
{
    if (result >= 0 || request->kind == REQUEST_READ || request->kind == REQUEST_LIST)
        return false;
    if (request->kind == REQUEST_LOCK) /* a disk that is not locked could get a second writer */
        return result != -EBUSY;
    return request->kind == REQUEST_ATTACH || (result != -ENOENT && !error_is_no_room((int)result));
}

static size_t take_requests(struct lane *lane)
{
    size_t bytes = 0;
    lane->running_count = queue_take(&lane->queue, lane->running);
    for (int i = 0; i < lane->running_count; i++)
        bytes += lane->running[i]->transfer.size;
    lane->started_ms = now_ms(lane->disk);
    return bytes;
}

static void account(struct lane *lane, size_t bytes)
{
    struct disk *disk = lane->disk;
    const struct request *request = lane->running[0];
    if (request->kind == REQUEST_READ) {
        disk->traffic.reads++;
        disk->traffic.read_bytes += bytes;
    } else if (request->kind == REQUEST_WRITE) {
        disk->traffic.writes++;
        disk->traffic.written_bytes += bytes;
        bool crawled = running_ms(lane) >= CRAWL_MS;
        disk->crawl_ms = crawled ? disk->crawl_ms + running_ms(lane) : 0;
        disk->crawl_changes = crawled ? disk->crawl_changes + 1 : 0;
    }
    disk->traffic.syncs += request->kind == REQUEST_SYNC || request->kind == REQUEST_SYNC_NAMES ||
                           (request->kind == REQUEST_WRITE && request->flags & WRITE_SYNC);
}

/* Carries out the next operation. The lock is dropped meanwhile. */
static void step(struct lane *lane)
{
    struct disk *disk = lane->disk;
    ssize_t results[MAX_MERGED] = {0};
    size_t bytes = take_requests(lane);
    pthread_mutex_unlock(&disk->lock);
    if (bytes)
        run_transfers(lane, results);
    else
        results[0] = run_other(lane, lane->running[0]);
    pthread_mutex_lock(&disk->lock);
    account(lane, bytes);
    if (fails_disk(lane->running[0], results[0]))
        fail_locked(disk, (int)results[0]);
    for (int i = 0; i < lane->running_count; i++) {
        complete(lane->running[i], results[i]);
        request_release(lane->running[i]);
    }
    lane->running_count = 0;
    pthread_cond_broadcast(&disk->progress);
}

static void detach_if_unused(struct disk *disk)
{
    if (disk->closed && disk->threads == 0 && disk->handle) {
        disk->host->detach(disk->handle);
        disk->handle = NULL;
    }
}

static void *serve_lane(void *argument)
{
    struct lane *lane = argument;
    struct disk *disk = lane->disk;
    pthread_mutex_lock(&disk->lock);
    while (!disk->error) {
        if (lane->queue.first)
            step(lane);
        else
            pthread_cond_wait(&lane->wake, &disk->lock);
    }
    disk->threads--;
    detach_if_unused(disk);
    pthread_cond_broadcast(&disk->progress);
    pthread_mutex_unlock(&disk->lock);
    disk_release(disk);
    return NULL;
}

void disk_close(struct disk *disk)
{
    if (!disk)
        return;
    pthread_mutex_lock(&disk->lock);
    fail_locked(disk, -ESHUTDOWN);
    disk->closed = true;
    uint64_t until_ms = now_ms(disk) + (disk->error == -ETIMEDOUT ? 0 : CLOSE_WAIT_MS);
    while (disk->threads > 0 && now_ms(disk) < until_ms)
        thread_wait_ms(&disk->progress, &disk->lock, WATCH_MS);
    if (disk->threads > 0 && disk->handle)
        disk->host->lock(disk->handle, LOCK_UN);
    detach_if_unused(disk);
    pthread_mutex_unlock(&disk->lock);
    disk_release(disk);
}

static struct request *enqueue(struct disk *disk, enum request_kind kind, const char *name,
                               uint64_t offset, struct transfer transfer, unsigned flags)
{
    struct request *request = memory_zeroed(sizeof *request);
    request->kind = kind;
    strncpy(request->name, name ? name : "", sizeof request->name - 1);
    request->offset = offset;
    request->transfer = transfer;
    if (transfer.buffer && !transfer.size)
        request->transfer.size = transfer.buffer->size;
    if (transfer.buffer)
        buffer_hold(transfer.buffer);
    request->flags = flags;
    request->disk = disk_hold(disk);
    request->submitted_ms = now_ms(disk);
    request->references = 1;

    struct lane *lane = &disk->lanes[kind < REQUEST_LIST    ? READ_LANE
                                     : kind == REQUEST_LIST ? LIST_LANE
                                                            : CHANGE_LANE];
    pthread_mutex_lock(&disk->lock);
    bool was_idle = !lane->queue.first && !lane->running_count;
    if (disk->error) {
        complete(request, disk->error);
    } else {
        queue_add(&lane->queue, request_hold(request));
        if (disk->deterministic) {
            step(lane);
        } else if (!lane->has_thread) {
            lane->has_thread = true;
            disk->threads++;
            disk_hold(disk);
            pthread_detach(thread_start("disk", serve_lane, lane));
        }
    }
    pthread_mutex_unlock(&disk->lock);
    if (was_idle)
        pthread_cond_signal(&lane->wake);
    return request;
}

struct request *disk_submit(struct disk *disk, enum request_kind kind, const char *name,
                            uint64_t offset, unsigned flags)
{
    return enqueue(disk, kind, name, offset, (struct transfer){0}, flags);
}

struct request *disk_read(struct disk *disk, const char *name, uint64_t offset,
                          struct transfer transfer)
{
    return enqueue(disk, REQUEST_READ, name, offset, transfer, 0);
}

struct request *disk_write(struct disk *disk, const char *name, uint64_t offset,
                           struct transfer transfer, unsigned flags)
{
    return enqueue(disk, REQUEST_WRITE, name, offset, transfer, flags);
}

bool request_wait_ms(struct request *request, uint64_t wait_ms)
{
    struct disk *disk = request->disk;
    if (request->done)
        return true;
    pthread_mutex_lock(&disk->lock);
    for (uint64_t start_ms = now_ms(disk), waited_ms = 0; !request->done && waited_ms < wait_ms;
         waited_ms = now_ms(disk) - start_ms) {
        uint64_t left_ms = wait_ms - waited_ms;
        thread_wait_ms(&disk->progress, &disk->lock, left_ms < WATCH_MS ? left_ms : WATCH_MS);
        watch_for_hang(disk);
    }
    pthread_mutex_unlock(&disk->lock);
    return request->done;
}

ssize_t request_wait(struct request *request)
{
    request_wait_ms(request, UINT64_MAX);
    return request->result;
}

int request_finish(struct request *request)
{
    ssize_t result = request ? request_wait(request) : 0;
    request_release(request);
    return result < 0 ? (int)result : 0;
}

const struct disk_place *disk_place(const struct disk *disk)
{
    return &disk->place;
}

int disk_error(const struct disk *disk)
{
    return disk->error;
}

bool disk_is_late(struct disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    watch_for_hang(disk);
    bool late = running_ms(&disk->lanes[READ_LANE]) >= LATE_MS;
    pthread_mutex_unlock(&disk->lock);
    return late;
}

bool disk_is_crawling(struct disk *disk)
{
    pthread_mutex_lock(&disk->lock);
    watch_for_hang(disk);
    bool crawling = disk->crawl_changes >= CRAWL_MIN_CHANGES && disk->crawl_ms >= disk->timeout_ms;
    pthread_mutex_unlock(&disk->lock);
    return crawling;
}

bool disk_is_busy(struct disk *disk)
{
    bool busy = false;
    pthread_mutex_lock(&disk->lock);
    for (unsigned i = 0; i < LANES; i++)
        busy |= disk->lanes[i].running_count > 0;
    pthread_mutex_unlock(&disk->lock);
    return busy;
}

void disk_add_traffic(struct disk *disk, struct disk_traffic *total)
{
    pthread_mutex_lock(&disk->lock);
    total->reads += disk->traffic.reads;
    total->read_bytes += disk->traffic.read_bytes;
    total->writes += disk->traffic.writes;
    total->written_bytes += disk->traffic.written_bytes;
    total->syncs += disk->traffic.syncs;
    pthread_mutex_unlock(&disk->lock);
}
