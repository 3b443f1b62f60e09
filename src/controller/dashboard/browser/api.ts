const KEY = "creel-token";
const PATIENCE = 30_000;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The token is kept for this tab alone, and never in a cookie, which a browser would send on another site's behalf. */
export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value: string) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

/** A GET, or with a body a POST. The path is relative, so the page works under a reverse proxy's prefix. */
export async function call<Reply>(path: string, body?: object): Promise<Reply> {
  const response = await fetch(`v1/${path}`, {
    headers: { authorization: `Bearer ${encodeURIComponent(token.get() ?? "")}`, "content-type": "application/json" },
    signal: AbortSignal.timeout(PATIENCE),
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  }).catch(() => {
    throw new ApiError(0, "The controller does not answer.");
  });
  if (response.ok) return response.json();
  const { error }: { error?: { message: string; hint: string } } = await response.json().catch(() => ({}));
  throw new ApiError(response.status, error ? `${error.message} ${error.hint}` : `The reply was ${response.status}.`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
