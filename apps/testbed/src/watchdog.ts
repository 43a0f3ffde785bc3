// The entry of the watchdog's thread.
import { keepWatch } from '@snf/host/watchdog-thread';

keepWatch();
