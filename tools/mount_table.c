/* Reads /proc/self/mountinfo, and unmounts. */
#include "tools/mount_table.h"

#include "tools/path.h"
#include "tools/text.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

#define FUSERMOUNT "fusermount3"

/* The kernel writes a space, tab, line break or backslash as a backslash and three digits. */
static void unescape(char *field)
{
    char *end = field;
    for (const char *at = field; *at;) {
        if (at[0] == '\\' && strspn(at + 1, "01234567") >= 3) {
            *end++ = (char)((at[1] - '0') << 6 | (at[2] - '0') << 3 | (at[3] - '0'));
            at += 4;
        } else {
            *end++ = *at++;
        }
    }
    *end = '\0';
}

/* Returns whether the line is about `path`; if so, fills `entry` and says if it is a pool. */
static bool read_line(char *line, const char *path, struct mount_entry *entry, bool *is_pool)
{
    enum { ID, PARENT, DEVICE, ROOT, MOUNTPOINT, FIELDS };
    char *fields[FIELDS];
    for (int i = 0; i < FIELDS; i++) {
        fields[i] = strsep(&line, " ");
        if (!line)
            return false;
    }
    unescape(fields[MOUNTPOINT]);
    if (strcmp(fields[MOUNTPOINT], path) != 0)
        return false;
    const char *user = strstr(strrchr(line, ' ') ? strrchr(line, ' ') : line, "user_id=");
    *is_pool = user && strstr(line, " - fuse.erasurefs ");
    snprintf(entry->path, sizeof entry->path, "%s", path);
    snprintf(entry->device, sizeof entry->device, "%s", fields[DEVICE]);
    entry->owner = user ? strtoul(user + strlen("user_id="), NULL, 10) : 0;
    return true;
}

/* Returns whether anything is mounted at the path, which it frees. The last line is on top. */
static bool look_up(char *path, struct mount_entry *entry, bool *is_pool)
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    char *line = NULL;
    size_t size = 0;
    bool found = false;
    while (table && getline(&line, &size, table) > 0)
        found |= read_line(line, path, entry, is_pool);
    if (table)
        fclose(table);
    free(line);
    free(path);
    return found;
}

bool mount_find(const char *path, struct mount_entry *entry)
{
    bool is_pool = false;
    if (!look_up(path_absolute(path), entry, &is_pool))
        look_up(path_resolve(path), entry, &is_pool);
    return is_pool;
}

bool mount_is_dead(const struct mount_entry *entry)
{
    /* Unlike stat, statfs is never answered from the kernel's cache. */
    struct statfs space;
    return statfs(entry->path, &space) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

static int explain_no_fusermount(struct reason *why)
{
    return reason_set(why, -ENOENT,
                      "cannot find " FUSERMOUNT ", which users other than root need.\n"
                      "Install it (apt install fuse3), or run this as root.");
}

static int run_fusermount(const char *path, bool lazy, struct reason *why)
{
    const char *argv[] = {FUSERMOUNT, lazy ? "-uz" : "-u", "--", path, NULL};
    pid_t child;
    if (posix_spawnp(&child, FUSERMOUNT, NULL, NULL, (char *const *)argv, environ))
        return explain_no_fusermount(why);
    int status;
    if (waitpid(child, &status, 0) < 0 || status != 0)
        return reason_set(why, -EBUSY, "cannot unmount %s; it stays mounted", path);
    return 0;
}

int mount_remove(const struct mount_entry *entry, bool lazy, struct reason *why)
{
    if (geteuid() != 0)
        return run_fusermount(entry->path, lazy, why);
    if (umount2(entry->path, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno == EBUSY)
        return reason_set(why, -EBUSY,
                          "%s is busy, and stays mounted.\n"
                          "Close the programs that use it ('fuser -vm' lists them) and try again.",
                          entry->path);
    return reason_set(why, -errno, "cannot unmount %s: %s", entry->path, strerror(errno));
}

static bool has_fusermount(void)
{
    /* libfuse looks in its own directory first, then along PATH. */
    const char *search = getenv("PATH");
    char *directories = text_format("/usr/bin:/bin:%s", search ? search : "");
    bool found = false;
    for (char *rest = directories; rest && !found;) {
        char *program = text_format("%s/" FUSERMOUNT, strsep(&rest, ":"));
        found = access(program, X_OK) == 0;
        free(program);
    }
    free(directories);
    return found;
}

static int check_fusermount(struct reason *why)
{
    if (!has_fusermount())
        return explain_no_fusermount(why);
    if (access("/etc/mtab", F_OK)) /* as in a bare chroot */
        return reason_set(why, -ENOENT,
                          FUSERMOUNT " could not unmount again, because /etc/mtab is missing.\n"
                                     "As root, run: ln -s /proc/self/mounts /etc/mtab");
    return 0;
}

int mount_check_fuse(struct reason *why)
{
    int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (device < 0) {
        int error = errno;
        return reason_set(why, -error,
                          "cannot open /dev/fuse: %s.\n%s\n"
                          "In a container, allow it with: --device /dev/fuse --cap-add SYS_ADMIN\n"
                          "'erasurefs extract' copies files out without FUSE.",
                          strerror(error),
                          error == EACCES ? "Let users open it: chmod 666 /dev/fuse"
                                          : "Load the driver: modprobe fuse");
    }
    close(device);
    return geteuid() == 0 ? 0 : check_fusermount(why);
}
