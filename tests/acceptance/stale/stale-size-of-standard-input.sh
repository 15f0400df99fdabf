# A tool can learn about a file on its standard input without reading it.
launcher=$(command -v acd)
echo a >short; echo bbbb >long
for file in short long short; do $launcher wc -c <$file; $launcher stat -c %s - <$file; done
