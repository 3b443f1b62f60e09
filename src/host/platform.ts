import type { HostSetup, KeyPair } from "./host.ts";
import type { Script } from "./shell.ts";
import type { ExecResult } from "./ssh/process.ts";

/**
 * All that differs with `SshTarget.privilege`. The layout inside the home is the same everywhere: see docs/hosts.md.
 * Scripts run under `set -e`, so a platform that starts another shell passes `-e` on.
 */
export interface Platform {
  /** Creel's home, as one shell word. */
  readonly home: Script;
  /** The file behind the host's lock, as one shell word. `asOwner` must be able to create it on any host. */
  readonly lockFile: Script;
  /** A command that succeeds once `asGatewayUser` works. Run through `asOwner`. */
  readonly hasGatewayUser: Script;
  /** Prints `running`, `stopped` or `failed`, on any host. Run through `asOwner`. */
  readonly status: Script;

  /** Runs a whole SSH command with all the privilege that the login has. Streams and the exit code pass through. */
  asOwner(script: Script): Script;
  /** Inside `asOwner`, runs a script as the login user again. */
  asLogin(script: Script): Script;
  /** Like `asOwner`, where that is root. Words that follow the command become the script's `$0` and arguments. */
  asRoot?(script: Script): Script;
  /**
   * Runs a script as the gateway's user, with its HOME and with Node 24 and npm on PATH. Streams and the exit code
   * pass through. It works from the login shell and inside `asOwner`.
   */
  asGatewayUser(script: Script): Script;

  /**
   * Leaves Node 24 and npm, the gateway's user, a home that this user owns, and a service that runs
   * `<home>/bin/gateway`, which writes and bounds its own log. It puts nothing in the home, and starts nothing.
   * Creel then lays out the home, installs OpenClaw and runs the user's commands.
   */
  bootstrap(setup: HostSetup, signal: AbortSignal): Promise<void>;
  /** Runs one of the user's commands with all the privilege that the login has. Its stderr joins its stdout. */
  runSetupCommand(command: string, signal: AbortSignal): Promise<ExecResult>;
  /** As `Service.start`. */
  start(signal: AbortSignal): Promise<void>;
  /** As `Service.stop`. */
  stop(signal: AbortSignal): Promise<void>;
  /** As `Service.kill`. */
  kill(signal: AbortSignal): Promise<void>;
  /** As `Service.disable`. */
  disable(signal: AbortSignal): Promise<void>;
  replaceHostKey(key: KeyPair, signal: AbortSignal): Promise<void>;
}
