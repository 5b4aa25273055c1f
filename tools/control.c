/* Names the control socket, and finds and connects to it. */
#include "tools/control.h"

#include "store/host.h"
#include "tools/message.h"
#include "tools/text.h"

#include <errno.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define NAME_PREFIX "erasurefs/"

/* Whom a client is looking for: the daemon of `mount`, or else that of `disks`. */
struct search {
    const char *pool_id;
    const struct mount_entry *mount;
    const struct path_list *disks;
};

static socklen_t abstract_address(struct sockaddr_un *address, const char *name)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "%s", name);
    return offsetof(struct sockaddr_un, sun_path) + 1 + strlen(address->sun_path + 1);
}

int control_listen(const char *pool_id, const char *device)
{
    uint64_t unguessable; /* so that nobody can take the name first */
    posix_host.random(posix_host.context, &unguessable, sizeof unguessable);
    char *name = text_format(NAME_PREFIX "%s/%s/%016" PRIx64, pool_id, device, unguessable);
    struct sockaddr_un address;
    socklen_t length = abstract_address(&address, name);
    free(name);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener < 0)
        return -errno;
    if (bind(listener, (struct sockaddr *)&address, length) || listen(listener, SOMAXCONN)) {
        int error = -errno;
        close(listener);
        return error;
    }
    return listener;
}

uid_t control_peer(int socket)
{
    struct ucred peer;
    socklen_t length = sizeof peer;
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &length) ? (uid_t)-1 : peer.uid;
}

json_t *control_receive(const struct connection *connection)
{
    json_t *message = message_receive(connection->socket);
    if (message)
        return message;
    struct reason why;
    reason_set(&why, 0, "the daemon of %s ended without an answer; the pool is at its last commit",
               connection->mountpoint);
    return reply_make(-ECONNRESET, &why, NULL);
}

json_t *control_ask(const struct connection *connection, json_t *request)
{
    /* A daemon that has gone may still have left its last word. */
    message_send(connection->socket, request);
    return control_receive(connection);
}

static bool is_trusted(const struct search *search, uid_t peer)
{
    if (peer == 0 || (search->mount && peer == search->mount->owner))
        return true;
    for (unsigned i = 0; search->disks && i < search->disks->count; i++) {
        if (peer == geteuid() || path_is_owned_by(search->disks->items[i], peer))
            return true;
    }
    return false;
}

static bool lists_disk(const json_t *status, const char *path)
{
    json_auto_t *wanted = text_to_json(path);
    const json_t *disks = json_object_get(status, "disks");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        if (json_equal(json_object_get(json_array_get(disks, i), "path"), wanted))
            return true;
    }
    return false;
}

/* A copy of a pool has the same id, so the id alone could lead to the original's daemon. */
static bool holds_any(const struct connection *connection, const struct path_list *disks)
{
    json_auto_t *reply = control_ask(connection, json_pack("{ss}", "command", "status"));
    const json_t *status = json_object_get(reply, "result");
    bool held = false;
    for (unsigned i = 0; !held && i < disks->count; i++)
        held = lists_disk(status, disks->items[i]);
    for (unsigned i = 0; status && !held && i < disks->count; i++) {
        char *resolved = path_resolve(disks->items[i]);
        held = lists_disk(status, resolved);
        free(resolved);
    }
    return held;
}

static int greet(struct connection *connection, const struct search *search, struct reason *why)
{
    if (!is_trusted(search, control_peer(connection->socket)))
        return -ENOENT;
    json_auto_t *greeting = message_receive(connection->socket);
    int error = greeting ? reply_error(greeting, why) : -ENOENT;
    if (error)
        return error;
    char *mountpoint = field_bytes(json_object_get(greeting, "result"), "mountpoint");
    snprintf(connection->mountpoint, PATH_MAX, "%s", mountpoint ? mountpoint : "");
    free(mountpoint);
    return !search->disks || holds_any(connection, search->disks) ? 0 : -ENOENT;
}

static int try_name(struct connection *connection, const struct search *search, const char *name,
                    struct reason *why)
{
    struct sockaddr_un address;
    socklen_t length = abstract_address(&address, name);
    connection->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connection->socket < 0)
        return reason_set(why, -errno, "cannot make a socket: %s", strerror(errno));
    /* Someone else's socket of this name need never accept. */
    struct timeval patience = {.tv_sec = 5};
    setsockopt(connection->socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    int error = connect(connection->socket, (struct sockaddr *)&address, length)
                    ? -ENOENT
                    : greet(connection, search, why);
    if (error) {
        close(connection->socket);
        connection->socket = -1;
    }
    return error;
}

static int reach(struct connection *connection, const struct search *search, struct reason *why)
{
    connection->socket = -1;
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -ENOENT;
    /* The fourth column tells a listener from the connections that share its name. */
    char *pattern = text_format("* 00010000 * @" NAME_PREFIX "%s/%s/*", search->pool_id,
                                search->mount ? search->mount->device : "*");
    char line[512];
    int error = -ENOENT;
    while (error == -ENOENT && fgets(line, sizeof line, sockets)) {
        line[strcspn(line, "\n")] = '\0';
        if (!fnmatch(pattern, line, 0))
            error = try_name(connection, search, strchr(line, '@') + 1, why);
    }
    free(pattern);
    fclose(sockets);
    return error;
}

int control_reach_mount(struct connection *connection, const struct mount_entry *mount,
                        struct reason *why)
{
    return reach(connection, &(struct search){.pool_id = "*", .mount = mount}, why);
}

int control_reach_disks(struct connection *connection, const char *pool_id,
                        const struct path_list *disks, struct reason *why)
{
    return reach(connection, &(struct search){.pool_id = pool_id, .disks = disks}, why);
}
