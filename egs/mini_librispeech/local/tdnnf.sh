#!/usr/bin/env bash
# Print the layers of a TDNN-F with about a million parameters. Usage: local/tdnnf.sh <pdfs>
set -euo pipefail
decay=l2-regularize=0.03
cat <<END
input name=ivector dim=30
input name=input dim=40
idct-layer name=idct input=input dim=40 cepstral-lifter=22 affine-transform-file=exp/chain/tdnnf/configs/idct.mat
batchnorm-component name=batchnorm0
delta-layer name=delta
no-op-component name=input2 input=Append(delta,Scale(0.4,ReplaceIndex(ivector,t,0)))
relu-batchnorm-layer name=tdnn1 dim=256 $decay
END
number=2
for stride in 1 1 0 3 3 3 3 3; do
  echo "tdnnf-layer name=tdnnf$number dim=256 bottleneck-dim=64 time-stride=$stride $decay"
  number=$((number + 1))
done
cat <<END
linear-component name=prefinal-l dim=128 orthonormal-constraint=-1.0 $decay
prefinal-layer name=prefinal-chain input=prefinal-l big-dim=256 small-dim=128 $decay
output-layer name=output include-log-softmax=false dim=$1 l2-regularize=0.015
prefinal-layer name=prefinal-xent input=prefinal-l big-dim=256 small-dim=128 $decay
output-layer name=output-xent dim=$1 learning-rate-factor=5.0 l2-regularize=0.015
END
