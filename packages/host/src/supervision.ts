export type { Incident } from './incident.ts';
export type { Launch, Launcher, LauncherListener, Site } from './launcher.ts';
export { deathSignalPrefix, LocalLauncher, type LocalOptions } from './local-launcher.ts';
export { Mesh, type MeshListener } from './mesh.ts';
export { managerOwner, type Owner } from './owner.ts';
export { Supervisor, type SupervisorOptions } from './supervisor.ts';
