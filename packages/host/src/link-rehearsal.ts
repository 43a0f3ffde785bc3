import { controlMessage } from '@snf/core';
import { SECRET_BYTES } from './handshake.ts';
import { Mesh } from './mesh.ts';

/**
 * Breaks a link between two meshes of its own. A dead process's links close in the middle of its recovery, and Node's
 * code for that would else be compiled just then, in every process. It never rejects.
 */
export async function rehearseLinkLoss(): Promise<void> {
  // It guards nothing: these meshes act on no message.
  const secret = new Uint8Array(SECRET_BYTES);
  const ignore = (): void => {};
  const dying: Mesh = new Mesh(1, secret, { handle: () => dying.close(), handleLinkDown: ignore, idle: ignore });
  const address = await dying.listen().catch(() => undefined);
  if (address === undefined) return;
  await new Promise((resolve) => {
    const survivor = new Mesh(2, secret, { handle: ignore, handleLinkDown: resolve, idle: ignore });
    survivor.learn(1, address);
    survivor.send(1, controlMessage({ kind: 'ping' }));
  });
  dying.close();
}
