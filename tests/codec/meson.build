executable(
  'codec-peers',
  files('peers/contender.c', 'peers/isal.c', 'peers/leopard.c', 'peers/main.c', 'peers/xor.c'),
  dependencies: [codec_dep, dependency('libxxhash'), dependency('dl')],
)
