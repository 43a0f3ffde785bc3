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
