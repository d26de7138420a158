"""One program for each contender in the recording benchmark. Each runs in a process of its own."""
