package example;

import org.crac.Context;
import org.crac.Core;
import org.crac.Resource;
import org.springframework.boot.jdbc.HikariCheckpointRestoreLifecycle;
import org.springframework.stereotype.Component;

/**
 * Closes the database connections for the checkpoint. Spring does that itself only once the
 * application has started, but {@code onRefresh} comes earlier, and schema.sql has run by then.
 */
@Component
class Connections implements Resource {
  private final HikariCheckpointRestoreLifecycle pool;

  Connections(HikariCheckpointRestoreLifecycle pool) {
    this.pool = pool;
    Core.getGlobalContext().register(this);
  }

  @Override
  public void beforeCheckpoint(Context<? extends Resource> context) {
    pool.stop();
  }

  @Override
  public void afterRestore(Context<? extends Resource> context) {
    pool.start();
  }
}
