// Imported first by each way to start Creel, which needs a POSIX shell, signals and file modes.
if (process.platform === "win32") {
  console.error("Creel does not run on Windows itself. It needs WSL 2.");
  console.error("  Run `wsl --install`. Inside WSL, install Node and then Creel, in a folder under ~ and not /mnt/c.");
  console.error("  If you are in WSL already, it has found the Node of Windows: install Node inside WSL.");
  process.exit(1);
}
