# shellcheck shell=bash
# On a cluster, use for example "slurm.pl --mem 4G" or "queue.pl --mem 4G".
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}
