/** What the emulated cloud sells. The prices are made up. */

const OPEN = ["fra1", "ams3", "nyc3"];

export const sizes = [
  { slug: "s-1vcpu-1gb", memory: 1024, disk: 25, price_monthly: 6 },
  { slug: "s-2vcpu-4gb", memory: 4096, disk: 80, price_monthly: 24 },
  { slug: "s-2vcpu-4gb-amd", memory: 4096, disk: 80, price_monthly: 28, regions: ["fra1", "ams3"] },
  { slug: "s-4vcpu-8gb", memory: 8192, disk: 160, price_monthly: 48 },
].map((size) => ({
  vcpus: 2,
  transfer: 4,
  price_hourly: size.price_monthly / 672,
  regions: OPEN,
  available: true,
  description: "Basic",
  ...size,
}));

export const regions = [...OPEN, "nyc2"].map((slug) => ({
  slug,
  name: slug,
  features: ["metadata"],
  available: OPEN.includes(slug),
  sizes: sizes.filter((size) => size.regions.includes(slug)).map((size) => size.slug),
}));

export const stockImages = ["debian-12-x64", "debian-13-x64", "ubuntu-24-04-x64"].map((slug, index) => ({
  id: index + 1,
  slug,
  name: slug,
  type: "base",
  distribution: slug.startsWith("debian") ? "Debian" : "Ubuntu",
  public: true,
  regions: OPEN,
  created_at: "2025-01-01T00:00:00Z",
  min_disk_size: 7,
  size_gigabytes: 1,
  status: "available",
}));
