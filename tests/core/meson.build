foreach name, library_dep : {'durability': machine_dep, 'fsck': fs_dep, 'queue': fs_dep}
  program = executable('test-' + name, 'test_' + name + '.c',
                       dependencies: [library_dep, dependency('cmocka')])
  test(name, program, suite: 'core', timeout: 600)
endforeach
