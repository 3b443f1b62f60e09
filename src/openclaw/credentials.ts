import { acceptsSecretRef } from "./secret-surface.ts";

const CREDENTIAL_KEY = /(token|secret|password|passphrase|authorization|cookie|(api|private|access|secret)[_-]?key)$/i;
/** These may be SecretRefs, but are just as often plain settings. */
const MIXED_FIELD = /\.(headers|env)\.[^.]+$|\.tls\.(ca|cert)$/;

/** Shapes that give a credential away wherever it stands. */
const CREDENTIAL_SHAPES = [
  /\b(sk-|xox[abp]-|xapp-|gh[opsu]_|github_pat_|gsk_|AIza)(?=[\w-]*\d)[\w-]{24,}/,
  /(\b|bot)\d{6,12}:AA[\w-]{30,}/,
  /-----BEGIN [A-Z ]*PRIVATE KEY-----/,
  /:\/\/[^\s/:@]*:(?!\$\{)[^\s/@]+@/,
];

/** Local model servers need some key and check none, so OpenClaw's guides fill in words like these. */
const STAND_IN_KEY = /^([a-z0-9]+-)?(local|local-model|no-key|not-needed|none|dummy|unused|lmstudio|ollama)$/i;

/** Whether this text, at this place in OpenClaw's config, is a credential written out in full. */
export function isLiteralCredential(path: readonly string[], text: string): boolean {
  if (CREDENTIAL_SHAPES.some((shape) => shape.test(text))) return true;
  if (text.trim() === "" || /(?<!\$)\$\{[A-Z_][A-Z0-9_]*\}/.test(text)) return false;
  const key = path.at(-1) ?? "";
  if (/api_?key$/i.test(key) && STAND_IN_KEY.test(text)) return false;
  return CREDENTIAL_KEY.test(key) || (acceptsSecretRef(path) && !MIXED_FIELD.test(path.join(".")));
}
