subdir('sim')
subdir('fuzz')
subdir('bench')
subdir('core')
