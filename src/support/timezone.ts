/** A time zone as the variable `TZ` must spell it. It takes no lower-case name, and no offset but whole hours. */
export function processZone(zone: string): string {
  const { timeZone } = new Intl.DateTimeFormat("en", { timeZone: zone }).resolvedOptions();
  const [, sign, hours] = /^([+-])(\d\d):00$/.exec(timeZone) ?? [];
  // These names count hours west of Greenwich, so their sign is the opposite of an offset's.
  return hours === undefined ? timeZone : `Etc/GMT${sign === "+" ? "-" : "+"}${Number(hours)}`;
}
