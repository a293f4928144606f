# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_folcafs_global_optspecs
    string join \n h/help V/version
end

function __fish_folcafs_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_folcafs_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_folcafs_using_subcommand
    set -l cmd (__fish_folcafs_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c folcafs -n "__fish_folcafs_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_needs_command" -s V -l version -d 'Print version'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "init" -d 'Make a directory a store, so that mount --existing and the service accept it'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "mount" -d 'Mount a backing directory or packs, and return once the mount serves requests'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "unmount" -d 'Unmount, and wait until everything is on disk and the daemon has ended'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "compress" -d 'Compress one file into a .folca file that stands alone'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "decompress" -d 'Write a stored file\'s text back out. It needs no mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "cat" -d 'Print the text of stored files, or a range of each. It needs no mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "faidx" -d 'Print regions of a FASTA file by name, or its index, as samtools faidx does. It needs no mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "inspect" -d 'Show a stored file\'s method, parameters, segments and sources'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "locate" -d 'Find sequences in all files of a store, without decoding them'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "pack" -d 'Put files and trees into a pack: one file that stands alone, to send, mount or merge'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "ls" -d 'List all that a pack or a store holds, without a mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "import" -d 'Copy files, trees, packs and other stores into a store, without a mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "export" -d 'Write the plain tree of a store or a pack back out, without a mount'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "stats" -d 'Show what a store, a pack, a directory or a file holds, and what that costs'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "fsck" -d 'Verify every checksum and reference of a store or a pack, and name what is lost'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "scrub" -d 'Check a whole store or pack, mend what is damaged, and add the parity that is missing'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "gc" -d 'Free deleted data, and encode afresh the files that still draw on it'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "backup" -d 'Make or refresh a checked copy of a store that may be in use, and keep what it replaces for a while'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "history" -d 'List the backups that a copy holds, or the files of one'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "restore" -d 'Get back all of a backup as a new store, or one file of it as text'
complete -c folcafs -n "__fish_folcafs_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c folcafs -n "__fish_folcafs_using_subcommand init" -l close -d 'Close the directory to all but its owner, whatever it holds. The mount\'s root stays as it is, and the store may be mounted'
complete -c folcafs -n "__fish_folcafs_using_subcommand init" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l packs-from -d 'Mount the packs that this file names, or - for standard input: one path or URL a line. Where a SOURCE must be given, as in fstab, give LIST again, or none' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -s o -d 'Options, with commas between: allow_other, allow_root, ro, [no]dev, [no]suid, [no]exec, noatime, sync, dirsync, and each long flag, as in memory=256M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l share -d 'Which files a new file may draw on' -r -f -a "owner\t'Files of the same owner, since a file\'s stored size shows what its sources hold'
all\t'Any file of the store'
none\t'None: each .folca file stands alone'"
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l gzip -d 'How to store gzip files. Either way they read back bit for bit' -r -f -a "rebuild\t'As their text, which shares with other files. Reads rebuild the gzip bytes'
keep\t'As they are, which is much faster and saves nothing'"
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l parity -d 'Parity against damage, in percent of the stored data; 0 removes it [default: what the store has, or 3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l cache-dir -d 'Where the dictionary is kept between mounts, and where a mount in the background logs [default: ~/.cache/folcafs]' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l method -d 'How to compress' -r -f -a "span\t'Spans of earlier text with edits: the smallest and fastest, and the only one that shares'
plain\t'The paper\'s FOLCA, whose memory grows with the input'
freq\t'The paper\'s frequency counting, with --rules and --vacancy'
lossy\t'The paper\'s lossy counting, with --interval'
block\t'The paper\'s baseline, which starts afresh after each --interval'"
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l rules -d 'freq: the most rules in the dictionary [default: 1M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l vacancy -d 'freq: the share of the rules that a pruning frees [default: 0.3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l interval -d 'lossy and block: the text between prunings [default: 8M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l restart -d 'The paper\'s methods: the text between the points where a read can start [default: none for compress; otherwise 1M, or less to fit --memory]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -s f -l foreground -d 'Stay in the foreground and log to standard error'
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l read-only -d 'Write nothing to the store. Any number of such mounts can run beside the one writer'
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l existing -d 'Fail unless SOURCE is a store already. At boot, this keeps the bare mountpoint of a disk that is not there yet from becoming a new, empty store'
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -l best -d 'Save the last few percent. Writes take longer, and so do first reads'
complete -c folcafs -n "__fish_folcafs_using_subcommand mount" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand unmount" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -s o -l output -d 'Where to write, or - for standard output [default: FILE.folca]' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l method -d 'How to compress' -r -f -a "span\t'Spans of earlier text with edits: the smallest and fastest, and the only one that shares'
plain\t'The paper\'s FOLCA, whose memory grows with the input'
freq\t'The paper\'s frequency counting, with --rules and --vacancy'
lossy\t'The paper\'s lossy counting, with --interval'
block\t'The paper\'s baseline, which starts afresh after each --interval'"
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l rules -d 'freq: the most rules in the dictionary [default: 1M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l vacancy -d 'freq: the share of the rules that a pruning frees [default: 0.3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l interval -d 'lossy and block: the text between prunings [default: 8M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l restart -d 'The paper\'s methods: the text between the points where a read can start [default: none for compress; otherwise 1M, or less to fit --memory]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -s f -l force -d 'Replace OUT if it exists'
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -l best -d 'Save the last few percent. Writes take longer, and so do first reads'
complete -c folcafs -n "__fish_folcafs_using_subcommand compress" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand decompress" -s o -l output -d 'Where to write, or - for standard output [default: FILE less its .folca; for a file of a mount or a pack, its name in this directory]' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand decompress" -s f -l force -d 'Replace OUT if it exists'
complete -c folcafs -n "__fish_folcafs_using_subcommand decompress" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand cat" -l offset -d 'The first byte to print, counting from 0' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand cat" -l length -d 'The most bytes to print [default: all]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand cat" -s d -l decompress -d 'Of a gzip file print the text inside it, in which --offset and --length then count'
complete -c folcafs -n "__fish_folcafs_using_subcommand cat" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s r -l region-file -d 'A file with a region on each line, or - for standard input. Its regions come first' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s n -l length -d 'The residues on each line, or 0 for one line' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s o -l output -d 'Where to write. A file that exists is replaced [default: standard output]' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s i -l reverse-complement -d 'Print the reverse complement, and add /rc to each header'
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s c -l continue -d 'Go on after a region that names no record, and exit with 0'
complete -c folcafs -n "__fish_folcafs_using_subcommand faidx" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand inspect" -l poppt -d 'For the paper\'s methods, print instead the bits B and the labels L of each POPPT'
complete -c folcafs -n "__fish_folcafs_using_subcommand inspect" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s p -l pattern -d 'A sequence to find. Give the flag again, or use commas, for more' -r -f
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s f -l pattern-file -d 'A FASTA file of sequences to find, or - for standard input' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s m -l max-mismatch -d 'The most substitutions in a match' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -l threads -d 'The files to search at once [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s i -l ignore-case -d 'Let a letter match both its cases'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s d -l degenerate -d 'Let IUPAC codes such as R and N match the bases that they stand for. Not with -m'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s P -l only-positive-strand -d 'Leave out the negative strand'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -l bed -d 'Print the six columns of BED, and then the file'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s l -l files-with-matches -d 'Print only the files that match'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -l count -d 'Print each file that was searched, and the number of its matches'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -l verify -d 'Decode all text and check it against its checksums, as a read does. This is slower'
complete -c folcafs -n "__fish_folcafs_using_subcommand locate" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -s o -l output -d 'The pack to make. By custom its name ends in .folcapack' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l files-from -d 'Take more sources from this file, or - for standard input: one a line, or each ended by a zero byte' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l max-ratio -d 'Refuse a source that --extract unpacks to over 64M and over N times its size' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l gzip -d 'How to store gzip files. Either way they read back bit for bit' -r -f -a "rebuild\t'As their text, which shares with other files. Reads rebuild the gzip bytes'
keep\t'As they are, which is much faster and saves nothing'"
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l parity -d 'Parity against damage, in percent of the pack, and at least 16K unless this is 0 [default: 3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -s d -l decompress -d 'Store .gz, .bgz and .zst files as their content, without the suffix'
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -s x -l extract -d 'As --decompress, and also .xz and .bz2. Store the members of tar and zip files in their place'
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -s f -l force -d 'Replace PACK if it exists'
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -l best -d 'Save the last few percent. Writes take longer, and so do first reads'
complete -c folcafs -n "__fish_folcafs_using_subcommand pack" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand ls" -s l -l long -d 'Show modes, owners, sizes and times'
complete -c folcafs -n "__fish_folcafs_using_subcommand ls" -l json -d 'Print one JSON array'
complete -c folcafs -n "__fish_folcafs_using_subcommand ls" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l max-ratio -d 'Refuse a source that --extract unpacks to over 64M and over N times its size' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l share -d 'Which files a new file may draw on' -r -f -a "owner\t'Files of the same owner, since a file\'s stored size shows what its sources hold'
all\t'Any file of the store'
none\t'None: each .folca file stands alone'"
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l gzip -d 'How to store gzip files. Either way they read back bit for bit' -r -f -a "rebuild\t'As their text, which shares with other files. Reads rebuild the gzip bytes'
keep\t'As they are, which is much faster and saves nothing'"
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l parity -d 'Parity against damage, in percent of the stored data; 0 removes it [default: what the store has, or 3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l cache-dir -d 'Where the dictionary is kept between mounts, and where a mount in the background logs [default: ~/.cache/folcafs]' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l method -d 'How to compress' -r -f -a "span\t'Spans of earlier text with edits: the smallest and fastest, and the only one that shares'
plain\t'The paper\'s FOLCA, whose memory grows with the input'
freq\t'The paper\'s frequency counting, with --rules and --vacancy'
lossy\t'The paper\'s lossy counting, with --interval'
block\t'The paper\'s baseline, which starts afresh after each --interval'"
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l rules -d 'freq: the most rules in the dictionary [default: 1M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l vacancy -d 'freq: the share of the rules that a pruning frees [default: 0.3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l interval -d 'lossy and block: the text between prunings [default: 8M]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l restart -d 'The paper\'s methods: the text between the points where a read can start [default: none for compress; otherwise 1M, or less to fit --memory]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -s d -l decompress -d 'Store .gz, .bgz and .zst files as their content, without the suffix'
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -s x -l extract -d 'As --decompress, and also .xz and .bz2. Store the members of tar and zip files in their place'
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -s f -l force -d 'Replace stored files of the same name'
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -l best -d 'Save the last few percent. Writes take longer, and so do first reads'
complete -c folcafs -n "__fish_folcafs_using_subcommand import" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand export" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand export" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand export" -s f -l force -d 'Replace files of the same name'
complete -c folcafs -n "__fish_folcafs_using_subcommand export" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand stats" -l top -d 'How many of the files that cost most to list' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand stats" -l cache-dir -d 'Where the dictionary is kept between mounts, and where a mount in the background logs [default: ~/.cache/folcafs]' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand stats" -l json -d 'Print one JSON object'
complete -c folcafs -n "__fish_folcafs_using_subcommand stats" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand fsck" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand fsck" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand fsck" -l repair -d 'Keep all that is readable, after setting each damaged file aside in .folcafs/damaged'
complete -c folcafs -n "__fish_folcafs_using_subcommand fsck" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l from -d 'Mend from this copy of the backing directory what parity cannot, and bring back files that have vanished. It may be older. Only what a checksum of the store confirms is taken' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l share -d 'Which files a new file may draw on' -r -f -a "owner\t'Files of the same owner, since a file\'s stored size shows what its sources hold'
all\t'Any file of the store'
none\t'None: each .folca file stands alone'"
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l gzip -d 'How to store gzip files. Either way they read back bit for bit' -r -f -a "rebuild\t'As their text, which shares with other files. Reads rebuild the gzip bytes'
keep\t'As they are, which is much faster and saves nothing'"
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l parity -d 'Parity against damage, in percent of the stored data; 0 removes it [default: what the store has, or 3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l cache-dir -d 'Where the dictionary is kept between mounts, and where a mount in the background logs [default: ~/.cache/folcafs]' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l forget -d 'Count as deleted the files that have vanished from the backing directory'
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -l json -d 'Print one JSON object'
complete -c folcafs -n "__fish_folcafs_using_subcommand scrub" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l share -d 'Which files a new file may draw on' -r -f -a "owner\t'Files of the same owner, since a file\'s stored size shows what its sources hold'
all\t'Any file of the store'
none\t'None: each .folca file stands alone'"
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l gzip -d 'How to store gzip files. Either way they read back bit for bit' -r -f -a "rebuild\t'As their text, which shares with other files. Reads rebuild the gzip bytes'
keep\t'As they are, which is much faster and saves nothing'"
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l parity -d 'Parity against damage, in percent of the stored data; 0 removes it [default: what the store has, or 3]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l cache-dir -d 'Where the dictionary is kept between mounts, and where a mount in the background logs [default: ~/.cache/folcafs]' -r -f -a "(__fish_complete_directories)"
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -s n -l dry-run -d 'Say what would be done, and change nothing'
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l recompress -d 'Encode every file afresh, with the methods of this release'
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -l best -d 'With --recompress: save the last few percent, which takes longer. On a mount this holds for all writes until gc ends'
complete -c folcafs -n "__fish_folcafs_using_subcommand gc" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -l keep -d 'How long the copy keeps what a refresh replaces or removes; 0 removes it all' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -l memory -d 'The most memory to use, at least 64M' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -l threads -d 'Threads that encode, and as many that decode [default: the processors, one for each 128M at most]' -r
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -l quick -d 'Leave unread, on both sides, the files that have not changed'
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -l json -d 'Print one JSON object'
complete -c folcafs -n "__fish_folcafs_using_subcommand backup" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand history" -l at -d 'List the files of the last backup whose name starts with this' -r -f
complete -c folcafs -n "__fish_folcafs_using_subcommand history" -l json -d 'Print the backups as JSON'
complete -c folcafs -n "__fish_folcafs_using_subcommand history" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand restore" -l at -d 'The last backup whose name starts with this [default: the latest]' -r -f
complete -c folcafs -n "__fish_folcafs_using_subcommand restore" -l file -d 'Only this file, by the path that it had in the mount' -r -F
complete -c folcafs -n "__fish_folcafs_using_subcommand restore" -s f -l force -d 'With --file, replace TARGET if it exists'
complete -c folcafs -n "__fish_folcafs_using_subcommand restore" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "init" -d 'Make a directory a store, so that mount --existing and the service accept it'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "mount" -d 'Mount a backing directory or packs, and return once the mount serves requests'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "unmount" -d 'Unmount, and wait until everything is on disk and the daemon has ended'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "compress" -d 'Compress one file into a .folca file that stands alone'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "decompress" -d 'Write a stored file\'s text back out. It needs no mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "cat" -d 'Print the text of stored files, or a range of each. It needs no mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "faidx" -d 'Print regions of a FASTA file by name, or its index, as samtools faidx does. It needs no mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "inspect" -d 'Show a stored file\'s method, parameters, segments and sources'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "locate" -d 'Find sequences in all files of a store, without decoding them'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "pack" -d 'Put files and trees into a pack: one file that stands alone, to send, mount or merge'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "ls" -d 'List all that a pack or a store holds, without a mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "import" -d 'Copy files, trees, packs and other stores into a store, without a mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "export" -d 'Write the plain tree of a store or a pack back out, without a mount'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "stats" -d 'Show what a store, a pack, a directory or a file holds, and what that costs'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "fsck" -d 'Verify every checksum and reference of a store or a pack, and name what is lost'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "scrub" -d 'Check a whole store or pack, mend what is damaged, and add the parity that is missing'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "gc" -d 'Free deleted data, and encode afresh the files that still draw on it'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "backup" -d 'Make or refresh a checked copy of a store that may be in use, and keep what it replaces for a while'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "history" -d 'List the backups that a copy holds, or the files of one'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "restore" -d 'Get back all of a backup as a new store, or one file of it as text'
complete -c folcafs -n "__fish_folcafs_using_subcommand help; and not __fish_seen_subcommand_from init mount unmount compress decompress cat faidx inspect locate pack ls import export stats fsck scrub gc backup history restore help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
