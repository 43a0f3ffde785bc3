// Compares each built entry's types with its report in the package's api folder. With --update, rewrites the reports.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { PACKAGES, type Package } from './packages.ts';

const isUpdate: boolean = process.argv.includes('--update');

function configOf({ name, description, folder }: Package, reportName: string, types: string): ExtractorConfig {
  const reportTempFolder = resolve('node_modules/.cache/api', name);
  const silent = { logLevel: ExtractorLogLevel.None, addToApiReportFile: false };
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(folder, 'package.json'),
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: join(folder, types),
      // What the runtime passes on from these is part of its own API.
      bundledPackages: name === '@snf/runtime' ? ['@snf/packet', '@snf/flows'] : [],
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions: { target: 'es2023', module: 'nodenext', types: [] } } },
      apiReport: {
        enabled: true,
        reportFileName: reportName,
        reportFolder: join(folder, 'api'),
        reportTempFolder,
        includeForgottenExports: !description.includes('Not a stable API'),
      },
      messages: { extractorMessageReporting: { default: silent }, tsdocMessageReporting: { default: silent } },
    },
  });
}

function configsOf(each: Package): ExtractorConfig[] {
  return Object.entries(each.exports).flatMap(([path, target]) =>
    typeof target === 'string' || path.startsWith('./internal')
      ? []
      : [configOf(each, path.slice(2) || 'index', target.types)],
  );
}

const configs: ExtractorConfig[] = PACKAGES.flatMap(configsOf);
const compilerState: CompilerState = CompilerState.create(configs[0], {
  additionalEntryPoints: configs.map((config) => config.mainEntryPointFilePath),
});
const changed: string[] = [];
const orphans: Set<string> = new Set();
for (const { folder } of PACKAGES) {
  mkdirSync(join(folder, 'api'), { recursive: true });
  for (const file of readdirSync(join(folder, 'api'))) orphans.add(join(folder, 'api', file));
}
for (const config of configs) {
  const report = join(config.reportFolder, config.reportConfigs[0].fileName);
  orphans.delete(report);
  const { errorCount, apiReportChanged } = Extractor.invoke(config, {
    compilerState,
    localBuild: isUpdate,
    messageCallback(message): void {
      message.handled = message.logLevel !== ExtractorLogLevel.Error;
    },
  });
  if (errorCount > 0) throw new Error(`cannot read the types behind ${report}`);
  if (apiReportChanged) changed.push(report);
}
if (isUpdate) for (const report of orphans) rmSync(report);
for (const report of [...changed, ...orphans])
  console.log(`${isUpdate ? 'Updated' : 'Changed'}: ${relative('.', report)}`);
if (!isUpdate && changed.length + orphans.size > 0) {
  console.error(
    'The API differs from its reports. Run `npm run api`, and check that the difference breaks no program.',
  );
  process.exitCode = 1;
}
