/* A service that says that it is running, and then costs nothing. */
#include <fcntl.h>
#include <unistd.h>

int main(void) {
	if (write(open("/dev/up", O_WRONLY), "", 1) != 1)
		return 1;
	return pause();
}
