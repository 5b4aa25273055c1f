subdir('sim')
subdir('fuzz')
subdir('bench')
