import { type Script, sh } from "../shell.ts";

const PYTHON = `
import shutil, sys, urllib.request
request = urllib.request.Request(sys.argv[1])
authorization = sys.stdin.read().strip()
if authorization: request.add_unredirected_header("Authorization", authorization)
try:
    with urllib.request.urlopen(request, timeout=60) as reply, open(sys.argv[2], "wb") as file:
        shutil.copyfileobj(reply, file)
except OSError as error: sys.exit(str(error))`;

/**
 * Fetches a file with whichever program the image has, and fails unless it matches an npm `integrity` string.
 * Standard input may hold an Authorization header's value, which stays out of arguments and is never redirected.
 */
export function download(url: string, integrity: string, file: string): Script {
  const sha512 = Buffer.from(integrity.replace("sha512-", ""), "base64").toString("hex");
  return sh`
    if command -v curl >/dev/null; then
      sed 's/^/Authorization: /' |
        curl --fail --silent --show-error --location --retry 3 --connect-timeout 30 --speed-limit 1000 --speed-time 60 \
          --globoff --header @- --output ${file} ${url}
    elif command -v python3 >/dev/null; then
      python3 -c ${PYTHON} ${url} ${file}
    elif command -v wget >/dev/null; then
      (umask 077; export WGETRC=${file}.wgetrc; trap 'rm "$WGETRC"' EXIT
        sed 's/^/max_redirect = 0\nheader = Authorization: /' > "$WGETRC"
        wget --no-verbose --tries 3 --timeout 60 --output-document ${file} ${url})
    else
      echo It has none of curl, python3 and wget. >&2; false
    fi || { echo It could not fetch ${url} >&2; exit 1; }
    [ "$(sha512sum < ${file})" = ${`${sha512}  -`} ] ||
      { rm ${file}; echo The checksum of ${url} is not the one that Creel pins. >&2; exit 1; }`;
}
