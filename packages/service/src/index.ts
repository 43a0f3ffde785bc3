// For SNF's own packages. Not a stable API.
export type { ControllerReport, Counters, LargeFlow, LiveNote, NfWork, TenantUsage, UnitLoad } from './report.ts';
export { DEFAULT_ADMIN, type Log, type ProcessStatus, type ServiceOutputs, type ServiceStatus } from './service-api.ts';
