import { APP_BUFFERS, APP_NUMBERS, type AppField, isAppBuffer } from './buffer-names.ts';
import { type Rule, Situation } from './rule.ts';
import { malformed, unsupported } from './skip.ts';

const BOTH_WAYS: number = Situation.toServer | Situation.toClient;
const DIRECTIONS: Readonly<Record<AppField['sender'], number>> = {
  client: Situation.toServer,
  server: Situation.toClient,
  either: 0,
};

/** Narrows a rule's protocols and direction to those that have its buffers and numbers. */
export function settleAppNeeds(rule: Rule): void {
  let directions = 0;
  const need = (name: string, { protocols, sender }: AppField, given: AppField['sender'] = sender): void => {
    const before = rule.appProtocols;
    rule.appProtocols = before?.every((one) => protocols.includes(one))
      ? before
      : (before?.filter((one) => protocols.includes(one)) ?? protocols);
    if (rule.appProtocols.length === 0) unsupported(`${name} in ${before?.[0]}`);
    if (sender !== 'either' && sender !== given) malformed(`only a ${sender} sends ${name}`);
    directions |= DIRECTIONS[given];
  };
  for (const { buffer, sender } of rule.inspections) if (isAppBuffer(buffer)) need(buffer, APP_BUFFERS[buffer], sender);
  for (const { field } of rule.appTests) need(field, APP_NUMBERS[field]);
  if (rule.spansTransaction) {
    if (directions !== BOTH_WAYS) malformed('=> needs a buffer of the request and one of the response');
    if ((rule.situation & BOTH_WAYS) !== 0) malformed('=> does not go with a direction in flow');
    return;
  }
  const isForRequests = (rule.situation & Situation.toServer) !== 0;
  rule.situation |= directions;
  if ((rule.situation & BOTH_WAYS) !== BOTH_WAYS) return;
  // Snort 3 shows a rule for responses the buffers of the request too.
  if (rule.dialect === 'snort3' && !isForRequests) rule.situation &= ~Situation.toServer;
  else malformed('its buffers and its flow need both directions, which only => allows');
}
