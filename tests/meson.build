subdir('sim')
subdir('fuzz')
