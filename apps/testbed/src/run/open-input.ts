import { CaptureError } from '@snf/capture';
import { type CaptureSource, openCapture } from '@snf/capture/node';
import { UsageError } from '@snf/host';

/** A bad capture is bad input. Any other error stays what it is. */
export function asUsageError(error: unknown): unknown {
  return error instanceof CaptureError ? new UsageError(error.message) : error;
}

export async function openInput(paths: readonly string[]): Promise<CaptureSource> {
  try {
    return await openCapture(paths);
  } catch (error) {
    throw asUsageError(error);
  }
}

/** How much of the input was read, if its size is known. */
export function fractionRead({ readBytes, sizeBytes }: CaptureSource): number | undefined {
  return sizeBytes ? readBytes / sizeBytes : undefined;
}
