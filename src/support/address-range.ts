import { isIPv4, isIPv6 } from "node:net";

/** One spelling for each range: with its prefix length, and IPv6 as RFC 5952 has it. */
export function canonicalRange(range: string): string {
  const [address = "", bits] = range.split("/");
  return isIPv6(address) ? `${canonicalIPv6(address)}/${bits ?? 128}` : `${address}/${bits ?? 32}`;
}

/** The range with its host bits cleared: 203.0.113.0/24 for 203.0.113.7/24. */
export function networkOf(range: string): string {
  const [address = "", bits] = canonicalRange(range).split("/");
  const masked = (groups: number[], width: number) =>
    groups.map((group, index) => {
      const hostBits = Math.min(width, Math.max(0, width * (index + 1) - Number(bits)));
      return (group >> hostBits) << hostBits;
    });
  if (!isIPv6(address)) return `${masked(address.split(".").map(Number), 8).join(".")}/${bits}`;
  const groups = masked(groupsOf(address), 16).map((group) => group.toString(16));
  return canonicalRange(`${groups.join(":")}/${bits}`);
}

function canonicalIPv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}

function groupsOf(ipv6: string): number[] {
  const [head = [], tail = []] = ipv6.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array<string>(8 - head.length - tail.length).fill("0");
  return [...head, ...zeros, ...tail].map((group) => Number.parseInt(group, 16));
}

export function isLoopback({ hostname }: URL): boolean {
  return hostname === "localhost" || hostname === "[::1]" || (isIPv4(hostname) && hostname.startsWith("127."));
}
