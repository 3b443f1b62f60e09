/** The resources of `creel/pulumi`. */
export const PULUMI = {
  autoscaled: "An instance of an autoscaled pool cannot be a resource of its own. Use `Fleet`.",
  fleet_file_exists: "`writeTo` names a file that Pulumi did not write. Read it with `file`, or name another.",
  vanished: "The resource no longer exists. Run `pulumi up --refresh`.",
};
