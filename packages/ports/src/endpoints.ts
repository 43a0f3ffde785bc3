/** Above every VNI, so that a packet with no endpoint id can keep its VNI as its tenant. */
export const FIRST_TENANT: number = 2 ** 24;
const TENANT_MASK: number = 2 ** 30 - 1;
const MAX_ENDPOINTS: number = 65_536;

/**
 * Gives each 64-bit endpoint id a tenant number. The number is a hash, so that a controller that takes over arrives
 * at the same one; of two ids that collide, the later takes the next free number.
 */
export class Endpoints {
  private readonly byTenant: Map<number, { readonly high: number; readonly low: number }> = new Map();

  /** Returns -1 if the id is new and the table is full. */
  tenantOf(view: DataView, idAt: number): number {
    const high = view.getInt32(idAt);
    const low = view.getInt32(idAt + 4);
    const mixed = Math.imul(high ^ (high >>> 15), 0x9e3779b1) ^ low;
    for (let hash = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b) >>> 2; ; hash++) {
      const tenant = (hash & TENANT_MASK) | FIRST_TENANT;
      const id = this.byTenant.get(tenant);
      if (id === undefined) {
        if (this.byTenant.size === MAX_ENDPOINTS) return -1;
        this.byTenant.set(tenant, { high, low });
        return tenant;
      }
      if (id.high === high && id.low === low) return tenant;
    }
  }

  /** An endpoint as AWS spells it, or a VNI. */
  nameOf(tenant: number): string {
    const id = this.byTenant.get(tenant);
    if (id === undefined) return String(tenant);
    const hex = (word: number, digits: number): string => (word >>> 0).toString(16).padStart(digits, '0');
    return `vpce-${hex(id.high, 9)}${hex(id.low, 8)}`;
  }
}
