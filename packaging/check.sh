#!/usr/bin/env bash
# Installs hourbill in four ways, each into a scratch folder, and has it settle the sample.
#
#     packaging/check.sh [--debug]
#
# --debug builds unoptimised, which is much quicker.
set -euo pipefail
cd "$(dirname "$0")/.."
repository=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Shared, so that the dependencies are built once.
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR

settles_the_sample() {
    local way=$1 prefix=$2
    cd "$(mktemp -d -p "$work")"
    "$prefix/bin/hourbill" init >/dev/null
    "$prefix/bin/hourbill" settle >/dev/null
    # 3054 seconds at 0.05 an hour.
    grep -qrF ',3054,1,0.05,USD/hour,0.04241667,0.00000000,0.00241667,0.04,USD' bills/flow ||
        { echo "$way: the sample's bill is wrong" >&2; exit 1; }
    cd "$repository"
    echo "$way: ok"
}

has_its_extras() {
    local prefix=$1 started=$2
    zgrep -q 'settle' "$prefix/share/man/man1/hourbill-settle.1.gz"
    bash -c 'source "$0" && complete -p hourbill' "$prefix/share/bash-completion/completions/hourbill" >/dev/null
    grep -q "^ExecStart=$started " "$prefix/lib/systemd/system/hourbill.service"
}

# A repository of the files as they are now, which works from a shallow clone or an archive too.
git init --quiet --bare "$work/source.git"
snapshot() { git --git-dir "$work/source.git" --work-tree . -c user.name=check -c user.email=check@localhost "$@"; }
snapshot add --all
snapshot commit --quiet --no-verify --no-gpg-sign --message snapshot
cargo install --quiet --locked "$@" --git "file://$work/source.git" --root "$work/git"
settles_the_sample "cargo install --git" "$work/git"

cargo package --quiet --locked --allow-dirty --no-verify --target-dir "$work"
tar --extract --touch --file "$work"/package/hourbill-*.crate --directory "$work"
cargo install --quiet --locked "$@" --path "$work"/hourbill-*/ --root "$work/crate"
settles_the_sample "cargo package" "$work/crate"

packaging/release.sh "$work/dist" "$work/crate/bin/hourbill" >/dev/null
mkdir "$work/tar"
tar --extract --strip-components 1 --file "$work"/dist/*.tar.gz --directory "$work/tar"
has_its_extras "$work/tar" /usr/local/bin/hourbill
settles_the_sample tarball "$work/tar"

# The scratch root has no packages to depend on, so those of this machine are asked.
dpkg-checkbuilddeps -d "$(dpkg-deb --field "$work"/dist/*.deb Depends)" /dev/null
mkdir -p "$work/root/var/lib/dpkg"
PATH=$PATH:/usr/sbin:/sbin dpkg --root "$work/root" --log /dev/null --force-{depends,not-root,script-chrootless} \
    --path-include '*' --install "$work"/dist/*.deb &>"$work/log" || { cat "$work/log" >&2; exit 1; }
has_its_extras "$work/root/usr" /usr/bin/hourbill
settles_the_sample .deb "$work/root/usr"
