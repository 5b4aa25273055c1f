test('fsck', executable('test-fsck', 'test_fsck.c', dependencies: [fs_dep, dependency('cmocka')]),
     suite: 'core', timeout: 600)
