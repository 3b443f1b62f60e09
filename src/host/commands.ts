import { redact } from "../support/secret.ts";
import type { Home } from "./home.ts";
import type { Terminal } from "./host.ts";
import { type Script, sh } from "./shell.ts";
import { attempt } from "./ssh/exec.ts";

export async function run(home: Home, command: string, signal: AbortSignal) {
  await home.learnSecrets(signal);
  const script = asUser(home, sh`exec sh -c ${command} 2>&1`);
  const { exitCode, stdout, stderr } = await attempt(home.connection, script, { signal });
  // What comes on stderr is from sudo or a login script, and matters only if it may explain a failure.
  return { exitCode, output: redact(exitCode === 0 ? stdout : stderr + stdout) };
}

export async function attach(home: Home, command: string | undefined, terminal: Terminal, signal: AbortSignal) {
  const { stdin, stdout, stderr, pty } = terminal;
  const script = asUser(home, command === undefined ? LOGIN_SHELL : sh`exec sh -c ${command}`);
  const size = pty && { term: pty.term, cols: pty.columns, rows: pty.rows };
  const { channel, exited } = await home.connection.spawn(script, signal, size);
  pty?.onResize((columns, rows) => channel.setWindow(rows, columns, 0, 0));
  channel.pipe(stdout, { end: false });
  channel.stderr.pipe(stderr, { end: false });
  if (stdin) stdin.pipe(channel);
  else channel.end();
  try {
    return await exited;
  } finally {
    stdin?.unpipe(channel);
  }
}

/** A profile may reset PATH, so the shell gets ours back once the profile has been read. */
const LOGIN_SHELL = sh`
shell=$(command -v bash || command -v sh)
exec "$shell" -lc 'PATH=$1:$PATH; exec "$0"' "$shell" "$PATH"`;

function asUser({ platform }: Home, script: Script): Script {
  return platform.asGatewayUser(sh`
    CREEL_HOME=${platform.home}
    export CREEL_HOME PATH="$CREEL_HOME/bin:$PATH" OPENCLAW_STATE_DIR="$CREEL_HOME/state"
    cd
    ${script}`);
}
