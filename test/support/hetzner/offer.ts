/** What the emulated cloud sells. Sizes and prices are made up, and differ by location so that a mix-up shows. */

export const locations = [
  ["fsn1", "eu-central", "DE"],
  ["nbg1", "eu-central", "DE"],
  ["hel1", "eu-central", "FI"],
  ["ash", "us-east", "US"],
].map(([name, network_zone, country], index) => ({
  id: index + 1,
  name,
  description: name,
  country,
  city: name,
  latitude: 0,
  longitude: 0,
  network_zone,
}));

const european = locations.filter(({ network_zone }) => network_zone === "eu-central");
const money = (net) => ({ net: net.toFixed(4), gross: (net * 1.19).toFixed(4) });

function prices(monthly, where = locations) {
  return where.map(({ name }) => {
    const net = name === "ash" ? monthly + 1 : monthly;
    return {
      location: name,
      price_hourly: money(net / 624),
      price_monthly: money(net),
      included_traffic: 2 ** 40,
      price_per_tb_traffic: money(1),
    };
  });
}

export const serverTypes = [
  { name: "cx23", memory: 4, disk: 40, monthly: 4, architecture: "x86", where: european },
  { name: "cx33", memory: 8, disk: 80, monthly: 7, architecture: "x86", where: european },
  { name: "cpx12", memory: 1, disk: 20, monthly: 3, architecture: "x86", where: locations },
  { name: "ccx13", memory: 8, disk: 80, monthly: 16, architecture: "x86", where: locations },
  { name: "cax11", memory: 4, disk: 40, monthly: 5, architecture: "arm", where: european },
].map(({ monthly, where, ...type }, index) => ({
  id: index + 1,
  ...type,
  description: type.name,
  cores: 2,
  deprecated: false,
  deprecation: null,
  storage_type: "local",
  cpu_type: "shared",
  prices: prices(monthly, where),
  locations: where.map(({ id, name }) => ({ id, name, deprecation: null, recommended: true, available: true })),
}));

export const balancerTypes = [
  { name: "lb21", max_targets: 75, monthly: 20 },
  { name: "lb11", max_targets: 25, monthly: 6 },
].map(({ monthly, ...type }, index) => ({
  id: index + 1,
  ...type,
  description: type.name,
  max_connections: 10_000,
  max_services: 5,
  max_assigned_certificates: 10,
  deprecated: null,
  deprecation: null,
  prices: prices(monthly),
}));

export const stockImages = ["debian-12", "debian-13", "ubuntu-24.04"]
  .flatMap((name) => ["arm", "x86"].map((architecture) => ({ name, architecture })))
  .map(({ name, architecture }, index) => ({
    id: index + 1,
    type: "system",
    status: "available",
    name,
    description: name,
    image_size: null,
    disk_size: 5,
    created: "2025-01-01T00:00:00Z",
    created_from: null,
    bound_to: null,
    os_flavor: name.split("-")[0],
    os_version: name.split("-")[1],
    protection: { delete: false },
    deprecated: null,
    deleted: null,
    labels: {},
    architecture,
  }));

const priced = ({ id, name, prices }) => ({ id, name, prices });
const flat = (monthly) =>
  locations.map(({ name }) => ({ location: name, price_hourly: money(monthly / 624), price_monthly: money(monthly) }));

export const pricing = {
  currency: "EUR",
  vat_rate: "19.00",
  primary_ips: [
    { type: "ipv6", prices: flat(0) },
    { type: "ipv4", prices: flat(0.5) },
  ],
  floating_ips: [],
  floating_ip: { price_monthly: money(3) },
  image: { price_per_gb_month: money(0.02) },
  volume: { price_per_gb_month: money(0.05) },
  server_backup: { percentage: "20.00" },
  server_types: serverTypes.map(priced),
  load_balancer_types: balancerTypes.map(priced),
};
