# A file that was written over kept its mode, which is not the mode of a new one.
launcher=$(command -v acd)
umask 022
for script in 'echo text >out' 'umask 077; echo text >out'; do
    echo old >out; chmod 664 out
    for round in 1 2; do $launcher sh -c "$script"; sum out; rm out; done
done
