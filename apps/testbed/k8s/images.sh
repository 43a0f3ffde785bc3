#!/usr/bin/env bash
# The test cluster can pull nothing, so its two images are put together from this machine's programs and the sources.
set -euo pipefail
cd "$(dirname "$0")/../../.."
work=$1

# add_program IMAGE NAME PATH. It keeps its place, from which it may find its libraries.
add_program() {
  local path root=$work/$1/root
  path=$(realpath "$3")
  install -D "$path" "$root$path"
  mkdir -p "$root/commands"
  ln -s "$path" "$root/commands/$2"
  ldd "$path" | grep -o '/[^ ]*' | xargs cp --dereference --parents --target-directory "$root"
}

# pack_image IMAGE ENTRYPOINT_AS_JSON
pack_image() (
  cd "$work/$1"
  chmod -R a+rX root
  tar -C root -cf layer.tar .
  cat > config.json << END
{ "os": "linux", "architecture": "$(dpkg --print-architecture)",
  "config": { "Entrypoint": $2, "Env": ["PATH=/commands"], "WorkingDir": "/" },
  "rootfs": { "type": "layers", "diff_ids": ["sha256:$(openssl sha256 -r layer.tar | cut -d ' ' -f 1)"] } }
END
  echo "[{ \"Config\": \"config.json\", \"RepoTags\": [\"snf.test/$1:local\"], \"Layers\": [\"layer.tar\"] }]" > manifest.json
  tar -cf "../$1.tar" manifest.json config.json layer.tar
)

add_program pause sleep "$(command -v sleep)"
pack_image pause '["sleep", "infinity"]'

# The same layout as deploy/Dockerfile gives.
app=$work/snf/root/opt/snf
add_program snf node "$SNF_K8S_NODE"
npx jiti scripts/bundle.ts "$app/dist"
cp package.json "$app"
npm query '#esbuild, #esbuild > *, #koffi, #koffi > *, #@kubernetes/client-node, #@kubernetes/client-node *' |
  node -p 'JSON.parse(fs.readFileSync(0)).map(({ location }) => location).join("\n")' |
  tar -cf - --exclude '*.map' --exclude '*.d.ts' --files-from - | tar -C "$app" -xf -
pack_image snf '["node", "/opt/snf/dist/cli.js"]'
