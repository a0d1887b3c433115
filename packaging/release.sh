#!/usr/bin/env bash
# Makes a tarball and a .deb for this machine's architecture. It needs dpkg-dev.
#
#     packaging/release.sh [OUT [BINARY]]
#
# OUT is dist/ by default. Without a BINARY, it builds one.
set -euo pipefail
umask 022
repository=$(realpath "$(dirname "$0")/..")
out=$(realpath -m "${1:-$repository/dist}")
binary=${2:+$(realpath -e "$2")}
command -v dpkg-shlibdeps >/dev/null || { echo "dpkg-shlibdeps is missing: install dpkg-dev" >&2; exit 1; }
cd "$repository"
if [ -z "$binary" ]; then
    cargo build --release --locked
    binary=$(realpath "${CARGO_TARGET_DIR:-target}/release/hourbill")
fi
version=$("$binary" --version | cut -d' ' -f2)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

usr=$work/deb/usr
place() { install -D -m 644 /dev/stdin "$usr/$1"; }
install -D -s "$binary" "$usr/bin/hourbill"
"$binary" man "$usr/share/man/man1"
gzip -9n "$usr"/share/man/man1/*
"$binary" completions bash | place share/bash-completion/completions/hourbill
"$binary" completions zsh | place share/zsh/vendor-completions/_hourbill
"$binary" completions fish | place share/fish/vendor_completions.d/hourbill.fish
place share/hourbill/spark/settle.py <spark/settle.py
for file in README*.md LICENSE docs/*; do
    place "share/doc/hourbill/$file" <"$file"
done
{
    echo "hourbill is licensed under Apache-2.0: see LICENSE. It is built from these crates, under these licences."
    cargo tree --locked --edges normal,no-proc-macro --prefix none --format '{p}: {l}' | sed '1d; s/ (\*)$//' | sort -u
} | place share/doc/hourbill/copyright

# The tarball unpacks into /usr/local.
mkdir -p "$out"
name=hourbill-$version-$(uname -m)-linux
cp -a "$usr" "$work/$name"
sed 's|/usr/bin/|/usr/local/bin/|' packaging/hourbill.service |
    install -D -m 644 /dev/stdin "$work/$name/lib/systemd/system/hourbill.service"
mv "$work/$name"/share/zsh/{vendor-completions,site-functions}
tar --create --gzip --sort=name --owner=0 --group=0 --file "$out/$name.tar.gz" --directory "$work" "$name"

place lib/systemd/system/hourbill.service <packaging/hourbill.service
install -D -t "$work/deb/DEBIAN" packaging/debian/*
install -D /dev/null "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$usr/bin/hourbill" 2>/dev/null | cut -d= -f2-)
architecture=$(dpkg --print-architecture)
cat >"$work/deb/DEBIAN/control" <<END
Package: hourbill
Version: $version
Architecture: $architecture
Maintainer: ${DEB_MAINTAINER:-The hourbill developers}
Installed-Size: $(du -sk "$usr" | cut -f1)
Depends: $libraries, passwd
Section: misc
Priority: optional
Description: hourly metering and settlement
 Takes in usage files, prices them exactly, and publishes flow and detailed
 bills. It also keeps prepaid orders, balances, budgets and cost reports.
END
deb=hourbill_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$work/deb" "$out/$deb" >/dev/null

cd "$out"
sha256sum "$name.tar.gz" "$deb" | tee SHA256SUMS
