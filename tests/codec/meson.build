codec_xxhash_dep = dependency('libxxhash')
codec_test_deps = [codec_dep, dependency('cmocka')]
codec_stripe = static_library('codec-stripe', 'stripe.c', dependencies: codec_test_deps)

codec_tests = {}
foreach name, extra_dep : {
  'allocation': declare_dependency(
    link_args: '-Wl,--wrap=malloc,--wrap=calloc,--wrap=aligned_alloc,--wrap=free',
  ),
  'interface': [],
  'isal': dependency('libisal'),
  'kernels': [],
  'large': [],
  'recovery': [],
  'vectors': codec_xxhash_dep,
}
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    link_with: codec_stripe,
    dependencies: [codec_test_deps, extra_dep],
  )
  codec_tests += {name: program}
  test('codec-' + name, program, suite: 'codec', timeout: 600)
endforeach

test('codec-install', files('install.sh'), args: meson.project_source_root(),
     suite: 'codec-slow', timeout: 600)
foreach architecture : ['aarch64', 'ppc64le']
  test('codec-' + architecture, files('cross.sh'),
       args: [meson.project_source_root(), architecture], suite: 'codec-slow', timeout: 600)
endforeach
# qemu cannot map the shadow memory of a sanitized program.
if host_machine.cpu_family() == 'x86_64' and get_option('b_sanitize') == 'none'
  test('codec-older-cpus', files('older_cpus.sh'), args: codec_tests['vectors'],
       suite: 'codec-slow', timeout: 600)
endif

executable(
  'codec-peers',
  files('peers/contender.c', 'peers/isal.c', 'peers/leopard.c', 'peers/main.c', 'peers/xor.c'),
  dependencies: [codec_dep, codec_xxhash_dep, dependency('dl')],
)
