# Source this. `need PROGRAM=PACKAGE...` puts programs on PATH, and installs the missing ones from conda-forge.
need() {
  local prefix=${XDG_CACHE_HOME:-$HOME/.cache}/snf/kubernetes missing=() pair verb=create
  export PATH=${SNF_K8S_BIN:+$SNF_K8S_BIN:}$PATH:$prefix/bin
  for pair in "$@"; do command -v "${pair%%=*}" > /dev/null || missing+=("${pair#*=}"); done
  ((${#missing[@]} > 0)) || return 0
  if ! command -v micromamba > /dev/null; then
    echo "Missing: ${missing[*]}. Put their programs on PATH or in SNF_K8S_BIN, or install micromamba." >&2
    return 1
  fi
  [[ ! -d $prefix/conda-meta ]] || verb=install
  micromamba "$verb" --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "${missing[@]}"
}

# `need_node MAJOR` sets SNF_K8S_NODE to a Node of that version, which comes from conda-forge unless PATH has one.
need_node() {
  local prefix=${XDG_CACHE_HOME:-$HOME/.cache}/snf/node-$1
  [[ $(node --version) != v$1.* ]] || : "${SNF_K8S_NODE:=$(command -v node)}"
  export SNF_K8S_NODE=${SNF_K8S_NODE:-$prefix/bin/node}
  [[ ! -x $SNF_K8S_NODE ]] || return 0
  if ! command -v micromamba > /dev/null; then
    echo "Missing: Node $1. Put it on PATH or in SNF_K8S_NODE, or install micromamba." >&2
    return 1
  fi
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "nodejs=$1"
}
