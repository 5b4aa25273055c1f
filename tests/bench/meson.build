executable('slow_mount', 'slow_mount.c', dependencies: session_dep)
